"""What a study says before it starts, and again in its report: stale runs, skipped problems."""

from pymoo_spmo.study._store import Record


def stale_runs(manifest: Record, runs: dict[str, Record]) -> dict[str, str]:
    """The algorithm of each saved run that an earlier state of our code made, by its key."""
    return {
        key: name
        for problem in manifest["problems"]
        for name, cell in problem["cells"].items()
        for key in cell["runs"]
        if "F" in runs.get(key, {}) and cell.get("code") not in (None, runs[key].get("code"))
    }


def skipped_notices(manifest: Record) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for label, reason in manifest.get("skipped", {}).items():
        by_reason.setdefault(reason, []).append(label)
    return [f"Skipped {', '.join(labels)}. {reason}" for reason, labels in by_reason.items()]


def stale_notice(stale: dict[str, str]) -> str:
    names = ", ".join(dict.fromkeys(stale.values()))
    return (
        f"{len(stale)} saved runs of {names} were made before pymoo-spmo's code changed, and are "
        "used as they are. --redo, or redo=True, makes them again."
    )
