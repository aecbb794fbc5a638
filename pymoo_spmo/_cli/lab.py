"""The commands with which people work through a campaign. Each of them writes to the journal."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pymoo_spmo._cli import campaign as shared
from pymoo_spmo._cli import note
from pymoo_spmo._cli.campaign import Assignments, Campaign, progress_text
from pymoo_spmo._cli.out_files import Sheet, check_path
from pymoo_spmo._preference.baseline import BASELINE
from pymoo_spmo._protocol.questions import checked_choice
from pymoo_spmo._protocol.run import tell_table
from pymoo_spmo._result.summary import choice_text
from pymoo_spmo._sheets.files import write_table
from pymoo_spmo._space.pins import have, pins_of
from pymoo_spmo._support.values import listed
from pymoo_spmo._trials import journal as inbox
from pymoo_spmo._trials.admission import receipt
from pymoo_spmo._trials.budget import Limits, allowance
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo._trials.observations import Trial
from pymoo_spmo._trials.table_export import suggestion_rows
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.errors import JournalError


def suggest(file: Path, n: int | None, pending: bool, given: Assignments, out: Path | None) -> int:
    """Print or write new points, or the pending ones. Return 1 if only pending ones are left."""
    campaign = Campaign(file)
    check_path(out)
    algorithm = campaign.algorithm()
    trials = algorithm.current_run.trials
    sheet = Sheet(out, trials) if out else None
    algorithm.current_run.end_step()  # A `tell` may have been killed just before it did that.
    values = shared.variables_values(trials.space, given)
    unwritten = Path(f"{campaign.options['journal']}.unwritten")
    left = [*trials.pending.values()] if pending else _left_unwritten(unwritten, trials, values)
    points = left if pending or left else _ask(algorithm, n, values, unwritten)
    if sheet is None:
        write_table(None, suggestion_rows(trials.space, trials.outputs, points))
    elif points:
        _write(sheet, points, out)
    unwritten.unlink(missing_ok=True)
    for trial in (trial for trial in points if trial.origin == BASELINE):
        note(f"Id {trial.id} is the baseline.")
    if pending or left or len(points) >= (n or 1):
        return 0
    note(_why_no_more(file, trials, campaign.budget))
    return int(not points and bool(trials.pending))


def tell(file: Path, table: Path, dry_run: bool, overwrite: bool) -> None:
    """Take in a table of results, and print what has become of its rows."""
    campaign = Campaign(file)
    with nullcontext(campaign.read_only_algorithm()) if dry_run else campaign.turn() as algorithm:
        current = algorithm.current_run
        for line in receipt(*tell_table(current, table, overwrite), dry_run):
            print(line)
        if not dry_run:
            current.end_step()
    print("Nothing was changed." if dry_run else progress_text(current.trials, campaign.budget))


def cancel(file: Path, ids: list[int]) -> None:
    """Withdraw pending points."""
    _withdraw(file, ids, is_pending=True)


def retract(file: Path, ids: list[int]) -> None:
    """Withdraw evaluations."""
    _withdraw(file, ids, is_pending=False)


def prefer(file: Path, better: int, worse: int, tie: bool) -> None:
    """Record a choice between two designs. If a run holds the journal, post the choice to it."""
    campaign = Campaign(file)
    journal = JournalFile(campaign.options["journal"])
    try:
        journal.acquire()
    except JournalError:
        trials = campaign.read_only_algorithm().current_run.trials
        inbox.post(journal.path, judgement := checked_choice(trials, better, worse, tie))
        print(f"Recorded {choice_text(judgement)}. The run takes it in at its next step.")
        return
    algorithm = campaign.algorithm()
    algorithm.prefer(better, worse, tie=tie)
    print(f"Recorded {choice_text(algorithm.current_run.trials.judgements[-1])}.")
    print(algorithm.result())


def _withdraw(file: Path, ids: list[int], is_pending: bool) -> None:
    campaign, ids = Campaign(file), list(dict.fromkeys(ids))
    with campaign.turn() as algorithm:
        current = algorithm.current_run
        (current.trials.cancel if is_pending else current.trials.retract)(*ids)
        current.end_step()
    print(f"{'Cancelled' if is_pending else 'Retracted'} id {', '.join(map(str, ids))}.")
    print(progress_text(current.trials, campaign.budget))


def _ask(algorithm: SPMO, n: int | None, given: dict[str, Any], unwritten: Path) -> list[Trial]:
    """Return new points. Their first id is put in the file `unwritten` before they are pending."""
    trials = algorithm.current_run.trials
    unwritten.write_text(str(trials.next_id))
    return [trials.pending[each.get("id")] for each in algorithm.ask(n, fresh=True, given=given)]


def _left_unwritten(unwritten: Path, trials: Trials, given: dict[str, Any]) -> list[Trial]:
    """Return the points that an earlier `suggest` asked, and did not get to write.

    If they lack the values that are given now, they are cancelled instead.
    """
    first = int((unwritten.exists() and unwritten.read_text()) or trials.next_id)
    if not (left := {number: t for number, t in trials.pending.items() if number >= first}):
        return []
    fit = all(have(trial.codes, pins_of(trials.space, given)) for trial in left.values())
    if not fit:
        trials.cancel(*left)
    outcome = "They are given in place of new ones" if fit else "They are cancelled"
    fault = f"An earlier suggest stopped before it wrote the points with id {listed(left)}"
    note(f"{fault}. {outcome}.")
    return [*left.values()] if fit else []


def _write(sheet: Sheet, points: list[Trial], path: Path | None) -> None:
    """Write the points to the sheet, or say how to get them if its file is locked."""
    try:
        for message in sheet.write(points):
            note(message)
    except OSError as error:
        raise ValueError(
            f"{path} cannot be written ({error}). If it is open in a spreadsheet, close it. The "
            f"points with id {listed(point.id for point in points)} are pending, and "
            f"`suggest --pending --out {path}` writes them."
        ) from None


def _why_no_more(file: Path, trials: Trials, limits: Limits) -> str:
    """Return the reason why there are fewer new points than were asked for."""
    spent, budget = shared.spending(trials, limits)
    if allowance(trials, limits) > len(trials.pending):
        return "There is no further point that is allowed and has not been tried."
    if not trials.pending:
        rest = ", but for less than a real evaluation costs" * (spent < budget)
        return f"The budget of {budget:.10g} is spent{rest}. To go on, raise it in {file}."
    return (
        f"The rest of the budget of {budget:.10g} is pending, under id "
        f"{listed(trials.pending)}. Tell or cancel those, or raise the budget."
    )
