"""Carry out a suite's runs: here, on local processes or on a Dask cluster."""

import contextlib
import os
import warnings
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from pymoo_spmo._support.checks import one_of, whole_number
from pymoo_spmo._workers.dask_executor import until_cancelled
from pymoo_spmo.errors import SPMOWarning
from pymoo_spmo.study._notices import skipped_notices, stale_notice, stale_runs
from pymoo_spmo.study._plan import Suite
from pymoo_spmo.study._processes import Processes
from pymoo_spmo.study._run import Run
from pymoo_spmo.study._store import Record, read_runs, with_arrays, write_manifest, write_run
from pymoo_spmo.study._study import Study

Finished = Generator[tuple[str, Record], None, None]


def _outcome(future: Any) -> Record:
    try:
        return dict(future.result())
    except Exception as error:  # the worker itself, since a run catches its own faults
        return {
            "error": f"{type(error).__name__}: {str(error).partition(chr(10))[0]}",
            "traceback": str(error),
        }


def _on_processes(runs: dict[str, Run], processes: Processes) -> Finished:
    for key, future in processes.as_completed({key: run.run for key, run in runs.items()}):
        yield key, _outcome(future)


def _on_dask(runs: dict[str, Run], scheduler: str) -> Finished:
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "A scheduler needs Dask: install pymoo-spmo with its extra [dask]."
        ) from None
    with distributed.Client(scheduler, set_as_default=False) as client:
        keys = {
            client.submit(until_cancelled, run.run, pure=False): key for key, run in runs.items()
        }
        for future in distributed.as_completed(keys, loop=client.loop):
            yield keys[future], _outcome(future)


def run_suite(
    suite: Suite,
    out: str | os.PathLike[str] | None,
    n_jobs: int | None,
    scheduler: str | None,
    progress: bool,
    redo: bool | list[str],
) -> Study:
    if n_jobs is not None:
        whole_number("n_jobs", n_jobs)
    labels = suite.manifest["algorithms"]
    if isinstance(redo, list | tuple | str):
        redone = [one_of("redo", label, labels) for label in np.atleast_1d(redo).tolist()]
    else:
        redone = labels if redo else []
    for notice in skipped_notices(suite.manifest):
        warnings.warn(notice, SPMOWarning, stacklevel=3)
    folder = None if out is None else Path(out)
    records = _reusable(suite, folder, redone) if folder else {}
    todo = {key: run for key, run in suite.runs.items() if key not in records}
    processes = Processes(n_jobs or 1)
    if scheduler is not None and todo:
        finished = _on_dask(todo, scheduler)
    elif n_jobs is not None:
        finished = _on_processes(todo, processes)
    else:
        finished = ((key, run.run()) for key, run in todo.items())
    bar = tqdm(
        total=len(suite.runs), initial=len(records), unit="run", smoothing=0, disable=not progress
    )
    with contextlib.closing(processes), contextlib.closing(finished):
        with bar:
            for key, record in finished:
                if folder:
                    write_run(folder, key, record)
                records[key] = with_arrays(record)
                bar.update()
        study = Study(suite.manifest, records)
        if folder:
            study._write(folder, processes)  # noqa: SLF001
    return study


def _reusable(suite: Suite, folder: Path, redone: list[str]) -> dict[str, Record]:
    """The saved runs. One that failed is tried again: its cause may have been mended."""
    records = {key: run for key, run in read_runs(folder, list(suite.runs)).items() if "F" in run}
    write_manifest(folder, suite.manifest)
    stale = stale_runs(suite.manifest, records)
    kept = {key: name for key, name in stale.items() if name not in redone}
    if kept:
        warnings.warn(stale_notice(kept), SPMOWarning, stacklevel=4)
    return {key: run for key, run in records.items() if key in kept or key not in stale}
