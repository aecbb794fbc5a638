"""The commands that only read a campaign or a journal, and so work while a run is writing."""

import argparse
import json
import math
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pymoo_spmo._cli import campaign, note, out_files
from pymoo_spmo._cli.campaign import Assignments, read_result
from pymoo_spmo._cli.desk import Desk
from pymoo_spmo._preference.choices import exchange_rates
from pymoo_spmo._protocol.questions import shown
from pymoo_spmo._protocol.run import Run
from pymoo_spmo._result.remarks import remarks
from pymoo_spmo._result.result import SPMOResult, preference_of, row_of, rows_of
from pymoo_spmo._result.summary import question_lines
from pymoo_spmo._result.verdicts import output_lines
from pymoo_spmo._sheets.files import aligned, write_table
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.runtime import import_quietly, numerics
from pymoo_spmo._support.values import as_number, counted
from pymoo_spmo._trials.budget import Limits
from pymoo_spmo._trials.table_export import export_rows

_EVALUATE_IT = "It is a prediction, with standard deviations. Evaluate it before you rely on it."


def status(file: Path, as_json: bool) -> None:
    """Print the progress, the recommended design and its goals."""
    result, budget = read_result(file)
    trials = result.algorithm.current_run.trials
    if as_json:
        spent, whole = campaign.spending(trials, budget)
        pending = {"pending": len(trials.pending), "pending_ids": list(trials.pending)}
        run = {"spent": spent, "budget": whole, "run": _run_record(result, budget)[1]}
        _print_json(_record(result) | pending | run)
    else:
        print(run_text(result, budget), result_text(result), sep="\n")


def run_text(result: SPMOResult, budget: Limits | None) -> str:
    """Return the progress of a campaign, and the state of its run and its jobs."""
    desk, record = _run_record(result, budget)
    progress = campaign.progress_text(result.algorithm.current_run.trials, budget)
    return "\n".join([progress, *desk.lines(record)])


def _run_record(result: SPMOResult, budget: Limits | None) -> tuple[Desk, dict[str, Any]]:
    trials, desk = result.algorithm.current_run.trials, Desk(result.algorithm.journal)
    spent, whole = campaign.spending(trials, budget)
    n_left = whole and (whole - spent) * (trials.n_eval / spent if spent else 1)
    n_calls = n_left and n_left * (len(trials.outputs.scenarios) or 1)
    return desk, desk.record(trials.pending, n_calls)


def question(file: Path, as_json: bool) -> None:
    """Print the two designs between which the user's choice says most."""
    result, budget = read_result(file)
    current, pair = result.algorithm.current_run, result.algorithm.question()
    if as_json:
        trials = current.trials
        designs = [trials.space.by_name(trials.find(number).codes) for number in pair]
        _print_json({"ids": list(pair), "designs": designs, "outputs": shown(current, pair)})
    else:
        name = "FILE" if budget is None else shlex.quote(str(file))
        print(question_text(current, pair, ("", "")))
        print(f"Answer with the better id first: pymoo-spmo prefer {name} BETTER WORSE")


def what_if(file: Path, values: Assignments) -> int:
    """Print the best design that has these outputs and variables. Return 1 if there is none."""
    result, _ = read_result(file)
    space, explain = preference_of(result).observations.space, import_quietly("explain")
    held = campaign.variables_values(space, [pair for pair in values if pair[0] in space.names])
    targets = _targets([pair for pair in values if pair[0] not in space.names])
    answer = explain.what_if(result, targets | held) if targets else explain.best_for(result, held)
    if answer.design is None:  # A warning has said why.
        return 1
    aim = "reaching the targets within every limit" if targets else "keeping every limit"
    print(f"Chance of {aim}: {answer.chance:.0%}", *aligned(_comparison(result, answer)), sep="\n")
    is_measured = not any(answer.deviations.values())
    print(answer.message or ("It has been evaluated." if is_measured else _EVALUATE_IT))
    return 0


def report(file: Path, out: Path | None) -> None:
    """Write the HTML page that explains the recommended design."""
    out = page_path(out or file.with_suffix(".html"), "--out")
    print(f"The report is {import_quietly('explain').report(read_result(file)[0], out)}")


def page_path(path: Path, flag: str) -> Path:
    """Return the path for a page, unless that might replace a journal or a table."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{flag} must end in .html, unlike {path}.")
    return path


def export(file: Path, out: Path | None) -> None:
    """Print or write a table of every trial."""
    out_files.check_path(out)
    trials = campaign.read_algorithm(file).current_run.trials
    if out:
        out_files.check_export(out, trials)
    write_table(out, rows := export_rows(trials.everything(), trials.unfinished()))
    if out:
        note(f"Wrote {counted(len(rows) - 1, 'trial')} to {out}.")


def result_text(result: SPMOResult) -> str:
    """Return a result's summary, and a line on the latest failure that has a reason."""
    observations = preference_of(result).observations
    pairs = zip(observations.evaluations, observations.failed)
    explained = [e for e, has_failed in pairs if has_failed and e.extras.get("error")]
    lines = [f"The latest failure was id {e.id}: {e.extras['error']}" for e in explained[-1:]]
    return "\n".join([str(result), *lines])


def question_text(current: Run, pair: tuple[int, int], labels: tuple[str, str]) -> str:
    """Return the designs of two ids side by side, each under its label."""
    with numerics():
        preference = current.preference(current.trials.everything())
        return "\n".join(question_lines(preference, pair, labels))


def _print_json(record: dict[str, Any]) -> None:
    print(json.dumps(to_plain(record), indent=2))


def _record(result: SPMOResult) -> dict[str, Any]:
    """Return the keys of `status --json` that describe the result."""
    preference, row, choices = preference_of(result), row_of(result), preference_of(result).choices
    with numerics():
        rates = exchange_rates(choices, row) if choices.counted and row is not None else []
        lines = [] if row is None else output_lines(preference, row)
        said = remarks(preference, row)
    goals = [(line.name, v) for line in lines for v in line.verdicts if v.kind == "goal"]
    verdicts = result.verdicts.items()
    return {
        "design": result.design,
        "outputs": result.outputs,
        "id": None if row is None else preference.observations.evaluations[row].id,
        "designs": result.designs,
        "ids": [preference.observations.evaluations[each].id for each in rows_of(result)],
        "weights": result.weights,
        "choices": list(map(asdict, choices.standing)),
        "exchange_rates": [
            rate._asdict() | {"objective": rate.objective.name, "currency": rate.currency.name}
            for rate in rates
        ],
        "goals": {name: {"goal": verdict.bound, "met": verdict.is_met} for name, verdict in goals},
        "verdicts": {name: {"status": v.status, "chance": v.chance} for name, v in verdicts},
        "chance": result.chance,
        "changes": result.changes,
        "message": result.message,
        "remarks": said,
        "evaluations": len(result.pop),
        "failed": int(preference.data.failed.sum()),
    }


def _targets(values: Assignments) -> dict[str, float]:
    """Return the number that each output is to reach."""
    targets: dict[str, float] = {}
    for name, text in values:
        if name in targets:
            raise ValueError("An output has two targets. Give each one once.")
        if (number := as_number(text)) is None or not math.isfinite(number):
            reason = f"{name} needs a number without its unit, such as 5.5, not {text}"
            raise argparse.ArgumentTypeError(reason)
        targets[name] = number
    return targets


def _comparison(result: SPMOResult, answer: Any) -> list[list[str]]:
    """Return a row for each variable and output, with its value now and in the answer."""
    observations, rows = preference_of(result).observations, [["", "now", "what if"]]
    designs = [observations.space.by_element(each.design or {}) for each in (result, answer)]
    own = observations.evaluations[row_of(result) or 0].natural(observations.outputs)
    for variable in observations.space.variables:
        name = variable.name
        cells = [_text(variable.readable(d[name])) if name in d else "" for d in designs]
        rows.append([f"{name} ({variable.unit})" if variable.unit else str(name), *cells])
    for name, place in observations.outputs.places.items():
        deviation = f" +/- {answer.deviations[name]:.2g}" if answer.deviations[name] else ""
        now, then = _text(own[name] if result.outputs else ""), _text(answer.outputs[name])
        rows.append([observations.outputs.each[place].label, now, then + deviation])
    return rows


def _text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
