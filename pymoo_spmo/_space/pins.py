"""Values that some variables must have. Pins are (n_var,) codes, with NaN for a free variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.arrays import Array
from pymoo_spmo._support.checks import suggestion


def no_pins(space: Space) -> Array:
    return np.full(len(space.variables), np.nan)


def pins_of(space: Space, given: Any) -> Array:
    """From the user's values by name, each checked to be one that its variable takes."""
    if not isinstance(given, Mapping):
        example = f"{{{space.names[0]!r}: ...}}"
        raise ValueError(f"given must be a dict by name, such as {example}, not {given!r}.")
    pins = no_pins(space)
    for name, value in given.items():
        index = place_of(space, name)
        variable = space.variables[index]
        try:
            pins[index] = variable.code(value)
        except ValueError as error:
            raise ValueError(f"The value given for {name}: {error}.") from None
        if variable.nearest(pins[[index]])[0] != pins[index]:
            raise ValueError(f"{name} is given as {value!r}, and takes {variable.describe()}.")
    return pins


def pins_now(space: Space, standing: Any, given: Any) -> Array:
    """From the option `given`, which may be a function, and then the values given to one ask."""
    pins = no_pins(space)
    for values in (standing() if callable(standing) else standing, given):
        if values is not None:
            own = pins_of(space, values)
            pins = np.where(np.isnan(own), pins, own)
    if lacking := [
        name for name, is_so in zip(space.names, space.ambient & np.isnan(pins)) if is_so
    ]:
        raise ValueError(
            f"The value of {' and '.join(lacking)} is observed, so it must be given: "
            f"ask(given={{{lacking[0]!r}: ...}}) or SPMO(given=...), or from a shell --given "
            f"{lacking[0]}=..."
        )
    return pins


def place_of(space: Space, name: Any) -> int:
    if space.is_one_order:
        raise ValueError("The variables of a permutation problem cannot be given.")
    if str(name) not in space.names:
        raise ValueError(f"{name!r} is given, and is no variable. {suggestion(name, space.names)}")
    return space.names.index(str(name))


def plain_pins(space: Space, pins: Array) -> dict[str, Any]:
    """By name, as a journal holds values."""
    pinned = np.flatnonzero(~np.isnan(pins)).tolist()
    return {space.names[i]: space.variables[i].plain(pins[i].item()) for i in pinned}


def pins_text(space: Space, pins: Array) -> str:
    """Such as "humidity = 55, site = plant"."""
    values = plain_pins(space, pins).items()
    return ", ".join(f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values)


def have(codes: Array, pins: Array) -> Array:
    """(...) Which points have these values."""
    return np.asarray((np.isnan(pins) | (codes == pins)).all(axis=-1))


def pinned(space: Space, codes: Array, pins: Array) -> Array:
    """The same designs with these values. A variable that this brings into being is mid-range."""
    if np.isnan(pins).all():
        return codes
    if space.conditions:
        codes = np.where(space.conditions.present(codes), codes, space.middle)
    return space.conditions.applied(np.where(np.isnan(pins), codes, pins))
