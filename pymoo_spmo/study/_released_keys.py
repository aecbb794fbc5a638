"""The parts that release 0.1.0 built a run's key from, so that its folders still resume."""

import dataclasses
import types
from typing import Any

from pymoo_spmo._algorithm.base import SingleDesignAlgorithm
from pymoo_spmo._loop.options import Options
from pymoo_spmo.problems._base import Benchmark
from pymoo_spmo.study._fingerprint import is_library, object_parts, options_of, parts


def released_parts(thing: Any) -> list[Any] | None:
    """As `parts`, but with bytecode, and with the private attributes that our objects had."""
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, type) and not is_library(thing):
        members = {k: v for k, v in vars(thing).items() if not k.startswith("__") or callable(v)}
        return [thing.__qualname__, members, thing.__bases__]
    if isinstance(thing, SingleDesignAlgorithm):
        return [type(thing), _algorithm_state(thing), None]
    if isinstance(thing, Benchmark):
        return object_parts(thing)
    return parts(thing)


def _algorithm_state(algorithm: Any) -> dict[str, Any]:
    options = options_of(algorithm)
    options["metric"] = options["metric"] or "distance"
    if options["penalty"] is None:  # that release had no such option
        del options["penalty"]
    own = options.keys() - {option.name for option in dataclasses.fields(Options)}
    name = "_SPMOOptions" if "strategy" in own else "_EHVIOptions" if own else "Options"
    # A list has the tokens of an object: those of its class, its attributes and None.
    as_object = [[name], options, None]
    return {k: v for k, v in vars(algorithm).items() if k not in options} | {"_options": as_object}
