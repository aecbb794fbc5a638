"""How a design differs from the baseline, which is the design in use today."""

from typing import NamedTuple

import numpy as np

from pymoo_spmo._preference.baseline import baseline_rows
from pymoo_spmo._preference.preference import Preference
from pymoo_spmo._result.verdicts import Line, output_lines
from pymoo_spmo._support.values import is_number, listed

_NOTICEABLE = 1e-6  # of an objective's scale


class Change(NamedTuple):
    """One output of the baseline and of a design. Under noise both are the models' means."""

    name: str
    before: float
    after: float
    unit: str | None

    def cells(self) -> list[str]:
        """Return the name, the two values and their difference, as text."""
        rise, unit = self.after - self.before, f" {self.unit}" if self.unit else ""
        has_share = self.before and rise and "%" not in unit
        share = f" ({rise / abs(self.before):+.1%})" if has_share else ""
        values = [f"{value:.6g}{unit}" for value in (self.before, self.after)]
        return [self.name, *values, f"{rise:+.3g}{unit}{share}"]


def changes_of(preference: Preference, row: int | None) -> list[Change]:
    """Return the change of each output from the baseline to this row. None has no changes."""
    if row is None or (baseline := preference.stated_ranking.baseline) is None:
        return []
    before, after = (
        {line.name: line for line in output_lines(preference, each) if is_number(line.value)}
        for each in (baseline, row)
    )
    shared = [name for name in after if name in before]
    return [Change(n, _expected(before[n]), _expected(after[n]), after[n].unit) for n in shared]


def _expected(line: Line) -> float:
    return float(line.predicted[0] if line.predicted else line.value)


def change_table(preference: Preference, row: int | None) -> list[list[str]]:
    """Return a header and a row for each output, or nothing if no design replaces a baseline."""
    ranking, changes = preference.stated_ranking, changes_of(preference, row)
    if ranking.baseline is None or ranking.baseline == row or not changes:
        return []
    baseline = f"baseline (id {preference.observations.evaluations[ranking.baseline].id})"
    header = ["", *("predicted " * bool(ranking.model) + t for t in (baseline, "design", "change"))]
    return [header, *(change.cells() for change in changes)]


def baseline_message(preference: Preference, row: int) -> str | None:
    """Return a sentence if a baseline is given, and the design in this row does not beat it."""
    ranking, given = preference.stated_ranking, preference.stated.baseline
    if given is None:
        return None
    if ranking.baseline is None:
        is_evaluated = len(baseline_rows(given, preference.data)) > 0
        cause = "failed or lacks an objective" if is_evaluated else "is not among the evaluations"
        return f"The baseline {cause}, so the design is chosen without it."
    rises = (ranking.F[:, row] - ranking.F[:, ranking.baseline]) * ranking.stated_score.rates
    names = np.array(preference.observations.outputs.names[: len(rises)])
    if (is_worse := rises > _NOTICEABLE).any():
        return (
            "No design so far keeps every limit and is as good as the baseline in every "
            f"objective. This one loses least, in {listed(names[is_worse].tolist())}."
        )
    if (rises < -_NOTICEABLE).any():
        return None
    return (
        "No design so far is better than the baseline in one objective and no worse in "
        "the others, so the baseline stays."
    )
