"""Open a campaign from its TOML file, and what else the commands share."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pymoo_spmo._cli.desk import Desk
from pymoo_spmo._load import load, opened
from pymoo_spmo._protocol.base import result_of, set_up_to_read
from pymoo_spmo._result.result import SPMOResult
from pymoo_spmo._sheets.cells import ColumnReader, DecimalMark
from pymoo_spmo._space.pins import place_of
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import counted, listed
from pymoo_spmo._trials.budget import Limits, cost_spent, limits_of
from pymoo_spmo._trials.journal_file import is_journal
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.algorithm import SPMO

Assignments = list[tuple[str, str]]  # Each NAME=VALUE of a command line, as a pair of texts.


class Campaign:
    """The problem, the budget and the options that a campaign's TOML file describes.

    Args:
        path: The file. A fault in it is a ValueError that names the file and the key.
        runs: Whether the campaign's program is to run. Only then must it exist, and only then is
            a table of progress printed.
    """

    def __init__(self, path: Path, runs: bool = False) -> None:
        # The import is late, so that a command which reads no campaign does not wait for pydantic.
        from pymoo_spmo._cli.schema import read_campaign

        if is_journal(path):
            raise ValueError(f"{path} is a journal. This command takes the campaign's TOML file.")
        self.problem, self._termination, self.options = read_campaign(path, runs)
        self.budget = limits_of(self._termination)
        if not runs:
            self.options |= {"verbose": False, "progress": False}

    def algorithm(self, **defaults: Any) -> SPMO:
        """Return the algorithm, set up as the journal's only writer."""
        return SPMO(**defaults | self.options).setup(self.problem, termination=self._termination)

    @contextlib.contextmanager
    def turn(self) -> Iterator[SPMO]:
        """Yield the algorithm as the journal's only writer, while any live run stands back."""
        with Desk(self.options["journal"]).turn():
            algorithm = self.algorithm()
            try:
                yield algorithm
            finally:
                algorithm.finalize()

    def read_only_algorithm(self) -> SPMO:
        """Return the algorithm, set up to write nothing, so that a run may be under way."""
        algorithm = SPMO(**self.options)
        set_up_to_read(algorithm, self.problem, self._termination)
        return algorithm


def read_result(path: Path) -> tuple[SPMOResult, Limits | None]:
    """Return the result so far of a campaign or a journal, and the budget of a campaign."""
    if _names_journal(path):
        return load(path), None
    campaign = Campaign(path)
    return result_of(campaign.read_only_algorithm(), None), campaign.budget


def read_algorithm(path: Path) -> SPMO:
    """Return the read-only algorithm of a campaign or a journal, without fitting any model."""
    return opened(path)[0] if _names_journal(path) else Campaign(path).read_only_algorithm()


def _names_journal(path: Path) -> bool:
    return is_journal(path) or path.suffix == ".jsonl"


def spending(trials: Trials, budget: Limits | None) -> tuple[float, Any]:
    """Return what is spent, and the budget or None. Both are costs if the budget is one."""
    if budget is not None and budget.cost < math.inf:
        return cost_spent(trials), budget.cost
    return trials.n_eval, budget and budget.n_eval


def progress_text(trials: Trials, budget: Limits | None) -> str:
    """Return a sentence that counts the evaluations, the budget spent and the pending points."""
    parts, pending = [counted(len(trials.evaluations()), "evaluation")], trials.pending
    if budget is not None:
        spent, whole = spending(trials, budget)
        kind = "cost budget" if budget.cost < math.inf else "budget"
        parts.append(f"{spent:.10g} of the {kind} of {whole:.10g} spent")
    parts.append(f"{len(pending)} pending: id {listed(pending)}" if pending else "none pending")
    return f"{', '.join(parts)}."


def variables_values(space: Space, assignments: Assignments) -> dict[str, Any]:
    """Return the values of variables by name. Each text is read as a cell of a CSV file is."""
    values: dict[str, Any] = {}
    for name, text in assignments:
        if name in values:
            raise ValueError(f"{name} has two values. Give each one once.")
        variable = space.variables[place_of(space, name)]
        reader = ColumnReader(DecimalMark([text], ","), [text], variable.unit)
        try:
            values[name] = variable.read(text, reader.number)
        except ValueError as error:
            raise ValueError(f"The value given for {name}: {error}.") from None
    return values
