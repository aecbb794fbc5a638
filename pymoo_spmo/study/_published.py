"""A paper's figures, to be shown under ours."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pymoo_spmo._support.checks import one_of
from pymoo_spmo._support.files import decode
from pymoo_spmo.study._run import Run

_COLUMNS = {"setting", "indicator", "problem", "n_obj", "method", "mean", "std"}


def read_published(given: Any, folder: str) -> list[dict[str, Any]]:
    if given is None:
        return []
    if not isinstance(given, Mapping) or given.keys() != {"file", "setting"}:
        raise ValueError(f"it must be a table with the keys file and setting, not {given!r}.")
    with io.StringIO(decode(Path(folder, given["file"]).read_bytes()), newline="") as file:
        reader = csv.DictReader(file)
        if missing := _COLUMNS - set(reader.fieldnames or ()):
            raise ValueError(f"{given['file']} lacks the column {', '.join(sorted(missing))}.")
        rows = [
            row | {"n_obj": int(row["n_obj"]), "mean": float(row["mean"]), "std": float(row["std"])}
            for row in reader
        ]
    setting = one_of("setting", given["setting"], {str(row["setting"]) for row in rows})
    return [row for row in rows if row["setting"] == setting]


def figures_for(rows: list[dict[str, Any]], run: Run) -> dict[str, list[float]]:
    """By indicator, the mean and deviation for this algorithm and problem, if it is the paper's."""
    problem, scoring = run.problem, run.scoring
    is_rescored = problem.own.keys() - {"held_out"}
    is_changed = {"shift", "rotate", "n_var"} & problem.options.keys()
    if is_rescored or scoring["hidden"] or is_changed:
        return {}
    return {
        row["indicator"]: [row["mean"], row["std"]]
        for row in rows
        if (row["problem"], row["n_obj"]) == (problem.source, scoring["n_obj"])
        and (row["setting"] == "noisy") == scoring["noisy"]
        and row["method"] in run.algorithm.published_as
    }
