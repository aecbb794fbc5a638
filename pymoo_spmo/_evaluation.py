"""Call the problem so that each evaluation is in hand as soon as it finishes."""

import itertools
import multiprocessing.pool
import pickle
import traceback
from collections.abc import Callable, Iterator, Sized
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation, Problem

from pymoo_spmo._common import Array
from pymoo_spmo._journal import as_extra
from pymoo_spmo._observations import Outputs

Out = dict[str, Any]  # one point's F, G, H and extra keys
_OUR_KEYS = {"failed", "F_raw", "proposed_by", "n_gen", "n_iter"}


@dataclass
class Crash:
    """An exception in the problem, as a value that can cross between processes."""

    error: Exception

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            error = pickle.loads(pickle.dumps(self.error))
        except Exception:
            error = RuntimeError(repr(self.error))
        error.add_note("In the worker:\n" + "".join(traceback.format_exception(self.error)))
        return Crash, (error,)


@dataclass
class _Guarded:
    """One crash must not take the finished evaluations of its batch with it."""

    function: Callable[[Any], Out]

    def __call__(self, x: Any) -> Out | Crash:
        try:
            return self.function(x)
        except Exception as error:
            return Crash(error)

    def numbered(self, item: tuple[int, Any]) -> tuple[int, Out | Crash]:
        return item[0], self(item[1])


def _is_joblib(runner: Any) -> bool:
    return type(runner).__name__ == "JoblibParallelization"


def _is_serial(runner: Any) -> bool:
    # A runner that has been through a pickle has lost its pool.
    lost = type(runner).__name__ == "StarmapParallelization" and not hasattr(runner, "starmap")
    return runner is None or lost or type(runner) is LoopedElementwiseEvaluation


def _holds_pool(value: Any) -> bool:
    owners = (value, getattr(value, "__self__", None))
    return _is_joblib(value) or any(
        isinstance(o, multiprocessing.pool.Pool | Executor) for o in owners
    )


def without_pools(problem: Any) -> Any:
    """The problem, or a shallow copy that leaves out the pools that cannot be pickled."""
    pools = [key for key, value in getattr(problem, "__dict__", {}).items() if _holds_pool(value)]
    if not pools:
        return problem
    clone = object.__new__(type(problem))
    clone.__dict__.update(problem.__dict__, **dict.fromkeys(pools))
    return clone


def _starts(X: Array, chunk: int, errors: Sized) -> Iterator[int]:
    return itertools.takewhile(lambda _: not errors, range(0, len(X), chunk))


def _run_elementwise(
    runner: Any, function: _Guarded, X: Array, chunk: int, errors: Sized
) -> Iterator[tuple[int, Out | Crash]]:
    pool = getattr(getattr(runner, "starmap", None), "__self__", None)
    if _is_serial(runner):
        yield from ((row, function(X[row])) for row in _starts(X, 1, errors))
    elif isinstance(pool, multiprocessing.pool.Pool):
        yield from pool.imap_unordered(function.numbered, enumerate(X))
    elif _is_joblib(runner) and runner.kwargs.get("backend") != "multiprocessing":
        options = runner.kwargs | {"return_as": "generator_unordered", "batch_size": 1}
        calls = (runner.joblib.delayed(function.numbered)(item) for item in enumerate(X))
        yield from runner.joblib.Parallel(n_jobs=runner.n_jobs, **options)(calls)
    else:
        for start in _starts(X, chunk, errors):
            yield from enumerate(runner(function, X[start : start + chunk]), start)


def _is_plain_elementwise(problem: Any) -> bool:
    steps = ("evaluate", "do", "_evaluate_elementwise")
    return bool(problem.elementwise) and all(
        getattr(getattr(problem, step), "__func__", None) is getattr(Problem, step)
        for step in steps
    )


def evaluate(
    problem: Any,
    X: Array,
    evaluator: Evaluator,
    chunk: int,
    algorithm: Any = None,
    errors: Sized = (),
    alone: bool = False,
) -> Iterator[tuple[int, Out | Crash]]:
    """Yield (row, outcome) as the rows finish. `alone` bypasses the problem's runner.

    Code that returns only once all its rows are done gets `chunk` rows at a time, which bounds
    what a crash can take. Once `errors` is not empty nothing new starts, but a pool's work is
    paid for and still arrives.
    """
    if type(evaluator) is Evaluator and _is_plain_elementwise(problem):
        kwargs = {"algorithm": algorithm} if problem.requires_kwargs else {}
        function = _Guarded(problem.elementwise_func(problem, (), kwargs))
        for row, out in _run_elementwise(
            None if alone else problem.elementwise_runner, function, X, chunk, errors
        ):
            yield row, out
            if not isinstance(out, Crash):
                _notify(problem, evaluator, X[row : row + 1], out)
        return
    for start in _starts(X, chunk, errors):
        population = Population.new(X=X[start : start + chunk])
        try:
            evaluator.eval(problem, population, algorithm=algorithm)
            outcomes: list[Out | Crash] = [out_of(individual) for individual in population]
        except Exception as error:
            # If it was a callback that raised, the values are there and must be kept.
            outcomes = [out_of(i) if "F" in i.evaluated else Crash(error) for i in population]
            if not isinstance(outcomes[0], Crash):
                yield from enumerate(outcomes, start)
                raise
        yield from enumerate(outcomes, start)


def _notify(problem: Any, evaluator: Evaluator, X: Array, out: Out) -> None:
    """Call the callbacks that pymoo's own route would have."""
    if problem.callback is not None or evaluator.callback:
        rows = {key: np.array([value]) for key, value in out.items()}
        rows |= {key: rows[key].reshape(1, -1) for key in "FGH" if key in rows}
        if problem.callback is not None:
            problem.callback(X, rows)
        if evaluator.callback:
            evaluator.callback(Population.new(X=X, **rows))


def out_of(individual: Individual) -> Out:
    """What an individual's evaluation returned."""
    out = {key: value for key, value in individual.data.items() if key not in _OUR_KEYS}
    raw = individual.data.get("F_raw") if individual.data.get("failed") else individual.F
    return out | {"F": raw, "G": individual.G, "H": individual.H}


def unpack(out: Out, outputs: Outputs, nan: float | None = None) -> tuple[Array, Out]:
    """One point's values (F + G + H,) and its extra keys. What is unset or None becomes NaN."""
    parts = []
    for key, count in outputs.counts.items():
        try:
            part = np.ravel(np.array(out.get(key) if count else (), dtype=float))
        except (TypeError, ValueError):
            raise ValueError(
                f"The problem's {key} must be {count} numbers, not {out[key]!r}."
            ) from None
        if len(part) == 1 and not np.isfinite(part[0]):
            part = np.repeat(part, count)
        if len(part) != count:
            raise ValueError(f"The problem declares {count} values of {key}, and gave {len(part)}.")
        parts.append(part)
    values = np.concatenate(parts)
    if nan is not None:
        values[np.isnan(values)] = nan
    return values, {key: as_extra(value) for key, value in out.items() if key not in outputs.counts}
