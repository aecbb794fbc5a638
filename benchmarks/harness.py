"""What the benchmark scripts share: one thread, and results that are saved as they come.

Import it before NumPy. Delete a file under results/ to measure it again.
"""

import json
import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

RESULTS = Path(__file__).parent / "results"


def saved(name):
    """{key: value} of everything measured so far under this name."""
    path = RESULTS / f"{name}.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    return {tuple(key): value for key, value in map(json.loads, lines)}


def measure(name, run, keys):
    """{key: run(*key)}, running only the keys that are not saved yet."""
    RESULTS.mkdir(exist_ok=True)
    keys = list(keys)
    for key in keys:
        if key not in saved(name):
            line = json.dumps([key, run(*key)])
            with open(RESULTS / f"{name}.jsonl", "a") as file:
                file.write(line + "\n")
    done = saved(name)
    return {key: done[key] for key in keys}


def quartiles(values):
    import numpy as np

    low, high = np.quantile(values, [0.25, 0.75], method="inverted_cdf")  # some may be inf
    return f"{np.median(values):.4g} ({low:.4g} to {high:.4g})"


def table(header, rows):
    """Print a Markdown table."""
    for row in [header, ["---"] * len(header), *rows]:
        cells = [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |")
    print(flush=True)
