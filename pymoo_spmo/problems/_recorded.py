"""References and fronts that took long runs to find. problems/references.py writes both files."""

import functools
import json
from importlib import resources
from typing import Any

import numpy as np

from pymoo_spmo._support.arrays import Array

_FILES = resources.files(__package__)


@functools.cache
def references() -> dict[str, Any]:
    """By name: the ideal point, the front's range and the best known distance."""
    return json.loads(_FILES.joinpath("references.json").read_text())


def front(name: str) -> Array | None:
    with _FILES.joinpath("fronts.npz").open("rb") as file, np.load(file) as fronts:
        return fronts.get(name)


def pymoo_name(problem: Any) -> str:
    """The name of one of pymoo's problems here, with the settings that move its front."""
    settings = [
        f"{key}={getattr(problem, key)}"
        for key in ("n_obj", "difficulty", "r")
        if hasattr(problem, key)
    ]
    return " ".join([f"pymoo:{type(problem).__name__}", *settings])
