"""What became of a table's rows, in words."""

from pymoo_spmo._rows.admission import Decision, Kind
from pymoo_spmo._rows.comparison import cell_text
from pymoo_spmo._support.checks import counted, listed

_TAKEN = {
    Kind.RESULT: "result",
    Kind.CORRECTION: "correction",
    Kind.RESTORED: "restored result",
    Kind.NEW: "earlier result",
    Kind.REPLICATE: "replicate",
    Kind.PARTIAL: "partial result",
}


def receipt(decisions: list[Decision], n_left_out: int, is_dry_run: bool) -> list[str]:
    """The lines that `tell` prints."""
    take, leave = ("Would take", "Would leave") if is_dry_run else ("Took", "Left")
    lines = []
    for kind, noun in _TAKEN.items():
        if taken := [decision for decision in decisions if decision.kind is kind]:
            lines.append(f"{take} {counted(len(taken), noun)}: id {listed(d.id for d in taken)}.")
            lines += [f"  {change_text(d)}" for d in taken if d.changes]
    kinds = [decision.kind for decision in decisions]
    skipped = {
        "known already": kinds.count(Kind.REPEAT),
        "retracted (to count one again, tell it with --overwrite)": kinds.count(Kind.RETRACTED),
        "without results": kinds.count(Kind.PLANNED) + n_left_out,
    }
    lines += [f"{leave} out {counted(n, 'row')} {why}." for why, n in skipped.items() if n]
    return lines


def change_text(decision: Decision) -> str:
    text = f"id {decision.id}: {', '.join(map(str, decision.changes))}"
    if decision.kind is Kind.PARTIAL:
        return f"{text}. It stays pending, for {listed(decision.row.awaited)}"
    return text


def outdated_text(decisions: list[Decision]) -> str | None:
    """A sentence on the cells that were corrected after this copy was made."""
    cells = [
        f"id {d.id} keeps {change.name} = {cell_text(change.old)}, not {cell_text(change.new)}"
        for d in decisions
        for change in d.outdated
    ]
    if not cells:
        return None
    return (
        f"It has values that were corrected since, and the corrections stand: {listed(cells, '; ')}"
        ". To go back, tell it with --overwrite, or overwrite=True."
    )
