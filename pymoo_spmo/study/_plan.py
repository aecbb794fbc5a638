"""Check a suite, and turn it into runs. None is started."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from pymoo_spmo._preference.score import METRICS
from pymoo_spmo._problem.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.files import decode, read_toml
from pymoo_spmo._support.pickling import to_plain
from pymoo_spmo._support.values import one_of, suggestion, whole_number
from pymoo_spmo._trials.budget import Budget
from pymoo_spmo.algorithm import SPMO
from pymoo_spmo.errors import Unsupported
from pymoo_spmo.problems import _libraries
from pymoo_spmo.study import _entries, _scores, _store
from pymoo_spmo.study._entries import AlgorithmEntry, Count, ProblemEntry
from pymoo_spmo.study._objective import Peer, is_noisy
from pymoo_spmo.study._references import references_of
from pymoo_spmo.study._run import PREFERENCE_KEYS, Run, has_payoffs
from pymoo_spmo.study._scores import SCORING_KEYS
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import PRECISION

_PUBLISHED_COLUMNS = {"setting", "indicator", "problem", "n_obj", "method", "mean", "std"}


def _tables(given: Any, info: Any) -> list[Record]:
    """Return a suite's problems or algorithms as tables, from a list or from a dict by label."""
    is_one_table = isinstance(given, Mapping) and "name" in given
    if not isinstance(given, list | tuple | Mapping) or not given or is_one_table:
        key = info.field_name
        raise ValueError(
            f"{key} must be a list with at least one entry, not {given!r}. In TOML, put {key} "
            f"above the first table, or write [[{key}]]."
        )
    items = given.values() if isinstance(given, Mapping) else given
    tables = [dict(item) if isinstance(item, Mapping) else {"name": item} for item in items]
    if isinstance(given, Mapping):
        tables = [{"label": label} | table for label, table in zip(given, tables)]
    return [each for table in tables for each in _expanded(table)]


def _expanded(table: Record) -> list[Record]:
    """Return a table for each of a list of `n_obj`. A file of runs gets a name if it lacks one."""
    if isinstance(file := table.get("runs"), str | Path):
        return [{"name": Path(file).stem} | table]
    if not isinstance(counts := table.get("n_obj"), list | tuple | range) or not counts:
        return [table]
    labels = [{"label": f"{table['label']} m={m}"} if "label" in table else {} for m in counts]
    return [table | {"n_obj": m} | label for m, label in zip(counts, labels)]


def _indicators(given: Any, info: Any) -> dict[str, Any]:
    """Return a suite's indicators by their labels, from a list or from a dict by label."""
    if not isinstance(given, list | tuple | Mapping) or not given:
        raise ValueError(f"indicators must be a list with at least one entry, not {given!r}.")
    found = list(given.values() if isinstance(given, Mapping) else given)
    with _blaming(""):
        found = [
            _entries.imported(each, info.context) if isinstance(each, str) and ":" in each else each
            for each in found
        ]
    labels = [_scores.indicator_label(each) for each in found]
    labels = list(map(str, given)) if isinstance(given, Mapping) else labels
    for index, label in enumerate(labels):
        _check_label(label, labels[:index])
    return dict(zip(labels, found))


def _seeds(given: Any) -> list[int]:
    """Return the seeds that a count or a list stands for."""
    if not isinstance(given, list | tuple | range | np.ndarray):
        return list(range(whole_number("seeds", given, most=10_000)))
    seeds = [whole_number("Each of seeds", seed, least=0) for seed in given]
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError(f"seeds must be a count, or a list of distinct numbers, not {given!r}.")
    return seeds


def _published_rows(given: Any, info: Any) -> list[Record]:
    """Read the rows of one `setting` from a CSV `file` of published figures."""
    if given is None:
        return []
    if not isinstance(given, Mapping) or given.keys() != {"file", "setting"}:
        raise ValueError(f"it must be a table with the keys file and setting, not {given!r}.")
    with _blaming(""):
        text = decode(Path(info.context, given["file"]).read_bytes())
        reader = csv.DictReader(io.StringIO(text, newline=""))
        if missing := _PUBLISHED_COLUMNS - set(reader.fieldnames or ()):
            raise ValueError(f"{given['file']} lacks the column {', '.join(sorted(missing))}.")
        rows = [
            row | {"n_obj": int(row["n_obj"]), "figures": [float(row["mean"]), float(row["std"])]}
            for row in reader
        ]
    setting = one_of("setting", given["setting"], {str(row["setting"]) for row in rows})
    return [row for row in rows if row["setting"] == setting]


def _checked_size(given: Any) -> Any:
    """Check a suite's `n_initial`. "own" is the default, which is None."""
    if given is None or given == "own":
        return None
    _entries.design_size(given, 1)
    return given


class SuiteFile(pydantic.BaseModel):
    """The keys of a suite, which docs/study.md describes. Its context is the suite's folder."""

    algorithms: Annotated[list[AlgorithmEntry], BeforeValidator(_tables)]
    problems: Annotated[list[ProblemEntry], BeforeValidator(_tables)]
    title: Annotated[str, BeforeValidator(str)] = "Comparison"
    budget: _entries.Evaluations = 200
    seeds: Annotated[list[int], BeforeValidator(_seeds)] = list(range(10))
    metric: Annotated[str, AfterValidator(partial(one_of, "metric", known=METRICS))] | None = None
    weights: Any = None
    references: _entries.References | None = None
    indicators: Annotated[Any, AfterValidator(_indicators)] = {
        n: n for n in _scores.USUAL_INDICATORS
    }
    checkpoints: Annotated[list[Count], Field(min_length=1)] = []
    reference: str | None = None
    precision: Annotated[float, Field(strict=True, ge=0, le=1)] = PRECISION
    batch_size: Count | None = None
    n_initial: Annotated[Any, AfterValidator(_checked_size)] = None
    math: pydantic.StrictBool = False
    published: Annotated[list[Record], BeforeValidator(_published_rows)] = []

    @classmethod
    def read(cls, given: Record, folder: str | Path) -> "SuiteFile":
        """Check a suite's keys, and raise a ValueError that names each one at fault."""
        for key in given.keys() - cls.model_fields.keys():
            hint = suggestion(key, cls.model_fields)
            raise ValueError(f"The key {key!r} is unknown. {hint}")
        try:
            return cls.model_validate(given, context=str(Path(folder).resolve()))
        except pydantic.ValidationError as error:
            raise ValueError("\n".join(map(_described, error.errors()))) from None

    def settings(self) -> Record:
        """Check the keys against each other, and return the manifest but for its problems."""
        labels = [entry.label for entry in self.algorithms]
        for key, entries in (("algorithms", self.algorithms), ("problems", self.problems)):
            for index, entry in enumerate(entries):
                with _blaming(f"{key}[{index}]"):
                    _check_label(entry.label, [other.label for other in entries[:index]])
        for index, algorithm in enumerate(self.algorithms):
            with _blaming(f"algorithms[{index}]"):
                whole_number("seeds", algorithm.seeds or 1, most=len(self.seeds))
                for label in algorithm.problems or []:
                    one_of("Each of problems", label, [problem.label for problem in self.problems])
        budget = max(problem.budget or self.budget for problem in self.problems)
        whole_number("Each of checkpoints", max(self.checkpoints, default=1), most=budget)
        return self.model_dump(include={"title", "seeds", "metric", "math"}) | {
            "budget": budget,
            "algorithms": labels,
            "reference": one_of("reference", self.reference or labels[0], labels),
            "weights": to_plain(self.weights),
            "checkpoints": sorted(set(self.checkpoints) - {budget}),
            "precision": self.precision,
        }


def _described(fault: Any) -> str:
    """Turn one of pydantic's errors into a sentence that starts with the place of the key."""
    steps = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]]
    path = "".join(steps).removeprefix(".")
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
        return cause if cause.startswith(path) else f"{path}: {cause}"
    table, _, key = path.rpartition(".")
    demand = re.sub(r"^\w+ should| after validation.*", "", fault["msg"])
    text = f"{key} must{demand}, not {fault['input']!r}."
    if fault["type"] == "missing":
        text = f"the key {key!r} is missing."
    return f"{table}: {text}" if table else text


def _check_label(label: str, taken: list[str]) -> None:
    if label in taken:
        raise ValueError(f"the label {label!r} is used twice. Give each its own label.")


@contextlib.contextmanager
def _blaming(key: str) -> Iterator[None]:
    """Turn any error into a ValueError that starts with the key of the suite that caused it."""
    try:
        yield
    except Exception as error:
        text = str(error) if isinstance(error, ValueError | TypeError | OSError) else repr(error)
        raise ValueError(f"{key}: {text}" if key else text) from error


class Suite:
    """A checked suite.

    Attributes:
        manifest: The study as plain data, which becomes its study.json.
        runs: The recipe of each run, by its key.
        functions: The user's own indicators, by their names in the manifest.
    """

    def __init__(self, given: Record, folder: str | Path) -> None:
        self._file = SuiteFile.read(given, folder)
        self.manifest: Record = self._file.settings() | {"problems": [], "skipped": {}}
        self.runs: dict[str, Run] = {}
        self.functions: dict[str, Any] = {}
        self.manifest["indicators"] = [
            _scores.add_indicator(self.manifest, self.functions, given, label)
            for label, given in self._file.indicators.items()
        ]
        self._tables = {}  # The files of other tools' runs, by the labels of their algorithms.
        for number, algorithm in enumerate(self._file.algorithms):
            with _blaming(f"algorithms[{number}]"):
                if algorithm.runs is not None:
                    self._tables[algorithm.label] = self._read_runs(algorithm, Path(folder))
        for index, entry in enumerate(self._file.problems):
            with _blaming(f"problems[{index}]"):
                variants, digest = self._variants(entry), entry.digest()
            for number, algorithm in enumerate(self._file.algorithms):
                with _blaming(f"algorithms[{number}] on problems[{index}]"):
                    self._add_cells(entry, digest, algorithm, variants)
            self.manifest["problems"] += [scoring for scoring, _ in variants]
        if not self.manifest["problems"]:
            raise ValueError(" ".join(set(self.manifest["skipped"].values())))

    @classmethod
    def from_file(cls, path: str | Path) -> "Suite":
        """Read a suite from a TOML file. Its import paths and files start from that folder."""
        with _blaming(str(path)):
            given = read_toml(Path(path))
            return cls({"title": Path(path).stem} | given, Path(path).parent)

    def _read_runs(self, algorithm: AlgorithmEntry, folder: Path) -> Any:
        """Read an algorithm's file of runs, which must have some on the suite's problems."""
        for key in algorithm.options:
            raise ValueError(f"the key {key!r} is unknown. A file of runs takes no options.")
        path = folder / str(algorithm.runs)
        table = _store.read_table_of_runs(path, [algorithm.label, algorithm.name])
        labels = [problem.label for problem in self._file.problems]
        if not table["problem"].isin([*labels, *(f"{label} hidden" for label in labels)]).any():
            raise ValueError(f"{path.name} has no run on any of the problems {labels}.")
        return table

    def _variants(self, entry: ProblemEntry) -> list[tuple[Record, Record]]:
        """Plan a problem once for each way of telling its references, or skip it.

        Each variant is the problem's entry in the manifest, and the options that its runs share.
        """
        try:
            problem = entry.build(self._file.seeds[0])
        except _libraries.NotInstalled as error:
            self.manifest["skipped"][entry.label] = str(error)
            return []
        described = _described_problem(entry, problem)
        described["budget"] = entry.budget or self._file.budget
        described |= references_of(entry, problem, self.manifest, bool(self._file.published))
        tellings = np.atleast_1d(entry.references or self._file.references or "declared").tolist()
        variants: list[tuple[Record, Record]] = []
        for telling in tellings:
            is_hidden = telling == "hidden"
            label = f"{entry.label} hidden" if is_hidden and len(tellings) > 1 else entry.label
            _check_label(label, [other["label"] for other in self.manifest["problems"]])
            shared = self._shared_options(problem) | _told(telling, entry, described)
            variants.append(
                (described | {"label": label, "hidden": is_hidden, "cells": {}}, shared)
            )
        return variants

    def _shared_options(self, problem: Any) -> Record:
        """Return the options that the suite sets for all the Bayesian methods."""
        options = {key: getattr(self._file, key) for key in ("metric", "weights", "batch_size")}
        if (given := self._file.n_initial) is not None:
            options["n_initial"] = _entries.design_size(given, Space.of(problem).n_free)
        return {key: value for key, value in options.items() if value is not None}

    def _add_cells(
        self, problem: ProblemEntry, digest: str, algorithm: AlgorithmEntry, variants: list[Any]
    ) -> None:
        """Plan an algorithm's runs on each variant of a problem, which has this digest."""
        is_chosen = algorithm.problems is None or problem.label in algorithm.problems
        seeds = self._file.seeds[: algorithm.seeds] if is_chosen else []
        keeps_volumes = any(name.endswith("hypervolume") for name in self.manifest["indicators"])
        runs = []
        for scoring, shared in variants:
            lean = scoring | {"front": None, "cells": None}
            runs.append(Run(problem, algorithm, shared, lean, scoring["budget"], keeps_volumes))
        # Without noise, a method that ignores the references is scored both ways from one run.
        hidden = [run for run in runs if run.scoring["hidden"] and not run.scoring["noisy"]]
        for (scoring, _), run in zip(variants, runs):
            made = hidden[0] if hidden and algorithm.ignores_references else run
            cell = self._cell(made, digest, seeds) | {"published": self._published(run)}
            scoring["cells"][algorithm.label] = cell

    def _cell(self, run: Run, problem_digest: str, seeds: list[int]) -> Record:
        """Add a run for each seed, and return their cell of the manifest."""
        if not seeds:
            return {"left_out": True, "runs": []}
        if run.algorithm.runs is not None:
            return self._imported_cell(run, problem_digest, seeds)
        reach = _entries.reach_of(run.problem, run.algorithm)
        try:
            problem, built = run._replace(seed=seeds[0]).set_up()
        except Unsupported as reason:
            return {"unsupported": str(reason), "runs": []}
        # Only the settings that reach this algorithm can make its runs differ.
        used = {key: value for key, value in run.shared.items() if _takes(built, key, run.scoring)}
        used |= {key: run.scoring[key] for key in ("hidden", "cost") if run.scoring.get(key)}
        if run.is_judged:
            used["judge"] = [run.scoring[key] for key in ("name", "utopian", "scale")]
        recipe = [problem_digest, run.algorithm.digest()]
        digest, former = (
            _entries.digest_of([*recipe, used | more, run.budget])[:20]
            for more in ({"payoffs": True} if has_payoffs(built) else {}, _former(built, used, run))
        )
        runs = {f"{digest}-{seed}": run._replace(seed=seed) for seed in seeds}
        self.runs |= runs
        has_objects = run.problem.has_objects or run.algorithm.has_objects
        cell = {"runs": list(runs), "digest": digest, "former": former, "has_objects": has_objects}
        cell |= {"code": _entries.code_of(built), "settings": run.settings(problem, built)}
        return cell | ({"reach": reach} if has_objects else {})

    def _imported_cell(self, run: Run, problem_digest: str, seeds: list[int]) -> Record:
        """Add another tool's runs: those with these seeds, or else as many of the file's first."""
        table, problem = self._tables[run.algorithm.label], run.problem.build(seeds[0])
        rows = table[table["problem"] == run.scoring["label"]]
        rows = table[table["problem"] == run.problem.label] if rows.empty else rows
        if rows.empty:
            return {"left_out": True, "runs": []}
        found = _store.runs_in(rows, run.scoring, problem.has_constraints())
        seeds = seeds if found.keys() >= set(seeds) else list(found)[: len(seeds)]
        digest = _entries.digest_of([problem_digest, found, run.shared])[:20]
        runs = {f"{digest}-{seed}": run._replace(seed=seed, rows=found[seed]) for seed in seeds}
        self.runs |= runs
        return {"runs": list(runs), "seeds": seeds, "imported": True}

    def _published(self, run: Run) -> dict[str, list[float]]:
        """Return the published mean and deviation by indicator, if the run is as in the paper."""
        problem, scoring, names = run.problem, run.scoring, run.algorithm.published_as
        changes = {*SCORING_KEYS, "best", "references", "cost", "shift", "rotate", "n_var"}
        if scoring["hidden"] or changes & {*problem.model_fields_set, *problem.options}:
            return {}
        return {
            row["indicator"]: row["figures"]
            for row in self._file.published
            if (row["problem"], row["n_obj"]) == (problem.name, scoring["n_obj"])
            and (row["setting"] == "noisy") == scoring["noisy"]
            and row["method"] in names
        }


def _former(algorithm: Any, used: Record, run: Run) -> Record:
    """Return the `n_initial` that releases up to 0.3 put in a key where the suite gave none."""
    if not isinstance(algorithm, SPMO) or "n_initial" in used:
        return {}
    size = 2 * (Space.of(algorithm.problem).n_free + 1)
    return {"n_initial": size if size < run.budget else max(run.budget // 2, 1)}


def _takes(algorithm: Any, option: str, scoring: Record) -> bool:
    """Return whether a shared option bears on an algorithm's points or on its recommendation."""
    if isinstance(algorithm, SPMO):
        return hasattr(algorithm, option)
    return (isinstance(algorithm, Peer) or scoring["hidden"]) and option in PREFERENCE_KEYS


def _told(telling: str, entry: ProblemEntry, scoring: Record) -> Record:
    """Return the references that the algorithms are told, as their options."""
    if telling == "hidden":
        return {"utopian": "estimate", "scale": "estimate"}
    if telling == "shown" and (scoring["utopian"] is None or scoring["scale"] is None):
        raise ValueError("its references cannot be shown, since they are not known. Give them.")
    source = scoring if telling == "shown" else vars(entry)
    return {key: source[key] for key in SCORING_KEYS if source[key] is not None}


def _described_problem(entry: ProblemEntry, problem: Any) -> Record:
    """Return a problem's entry in the manifest, but for its label, references and cells."""
    described = {"name": problem.name(), "n_obj": problem.n_obj, "noisy": is_noisy(problem)}
    if (outputs := Outputs.of(problem)).named:
        described["names"] = outputs.names[outputs.objectives]
    if entry.cost is not None:
        described["cost"] = Budget(entry.cost).cost
    if any(output.chance for output in outputs):
        described["chance"] = True
    return described | {"held_out": entry.held_out, "variables": Space.of(problem).names}
