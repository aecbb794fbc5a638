"""A study's folder: `study.json`, and a file for each run. docs/formats.md defines both."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from pymoo_spmo._support.files import write_whole
from pymoo_spmo.study._recommendation import counts

VERSION = 1
Record = dict[str, Any]


def _write(path: Path, kind: str, record: Record) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    versioned = {"format": f"pymoo-spmo {kind}", "version": VERSION} | record
    write_whole(path, json.dumps(versioned, allow_nan=False).encode())


def _read(path: Path, kind: str) -> Record | None:
    """None for a file that is missing or damaged."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    if not isinstance(record, dict) or record.get("format") != f"pymoo-spmo {kind}":
        return None
    if record.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {record.get('version')}, and this release "
            f"reads version {VERSION}. Upgrade pymoo-spmo."
        )
    return record


def write_manifest(out: Path, manifest: Record) -> None:
    _write(out / "study.json", "study", manifest)


def write_run(out: Path, key: str, record: Record) -> None:
    _write(out / "runs" / f"{key}.json", "run", record)


def is_saved(out: str | os.PathLike[str] | None, key: str) -> bool:
    return out is not None and Path(out, "runs", f"{key}.json").exists()


def with_arrays(record: Record) -> Record:
    """A run with its tables as arrays, which take a quarter of the memory.

    It gains `counts`: which evaluations succeeded and are feasible.
    """
    if "error" in record or "counts" in record:
        return record
    tables = {
        key: np.array(record[key], dtype=float) for key in ("F", "CV", "F_true") if record[key]
    }
    if isinstance(record["X"][0], list):
        tables["X"] = np.array(record["X"])
    return record | tables | {"counts": counts(tables["F"], tables["CV"])}


def read_runs(out: Path, keys: list[str]) -> dict[str, Record]:
    found = ((key, _read(out / "runs" / f"{key}.json", "run")) for key in keys)
    return {key: with_arrays(record) for key, record in found if record is not None}


def read_study(out: str | os.PathLike[str]) -> tuple[Record, dict[str, Record]]:
    manifest = _read(Path(out, "study.json"), "study")
    if manifest is None:
        raise ValueError(f"{out} holds no study: its study.json is missing or damaged.")
    keys = [
        key for p in manifest["problems"] for cell in p["cells"].values() for key in cell["runs"]
    ]
    return manifest, read_runs(Path(out), keys)
