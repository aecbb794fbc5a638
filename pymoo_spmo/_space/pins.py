"""Fixed values of some variables, such as those that the user gives to `ask`.

They are held as `pins`: an array with a code for each fixed variable, and NaN for each free one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymoo_spmo._space.space import Space
from pymoo_spmo._support.values import Array, suggestion


def no_pins(space: Space) -> Array:
    """Return the array in which no variable is fixed."""
    return np.full(len(space.variables), np.nan)


def pins_of(space: Space, given: Any) -> Array:
    """Return the codes of the user's values by name, checked to be ones that may be taken."""
    if not isinstance(given, Mapping):
        example = f"{{{space.names[0]!r}: ...}}"
        raise ValueError(f"given must be a dict by name, such as {example}, not {given!r}.")
    pins = no_pins(space)
    for name, value in space.by_element(given).items():
        index = place_of(space, name)
        variable = space.variables[index]
        try:
            pins[index] = variable.code(value)
        except ValueError as error:
            raise ValueError(f"The value given for {name}: {error}.") from None
        if variable.nearest(pins[[index]])[0] != pins[index]:
            raise ValueError(f"{name} is given as {value!r}, and takes {variable.describe()}.")
    return pins


def place_of(space: Space, name: Any) -> int:
    """Return the index of the variable that the user gives a value for, or raise a ValueError."""
    if space.is_one_order:
        raise ValueError("The variables of a permutation problem cannot be given.")
    if str(name) not in space.names:
        raise ValueError(f"{name!r} is given, and is no variable. {suggestion(name, space.names)}")
    return space.names.index(str(name))


def plain_pins(space: Space, pins: Array) -> dict[str, Any]:
    """Return the fixed values by name, as a journal holds them."""
    fixed = np.flatnonzero(~np.isnan(pins)).tolist()
    return {space.names[i]: space.variables[i].plain(pins[i].item()) for i in fixed}


def pins_text(space: Space, pins: Array) -> str:
    """Return the fixed values for a message, such as "humidity = 55, site = plant"."""
    values = plain_pins(space, pins).items()
    return ", ".join(f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values)


def merged(pins: Array, others: Array) -> Array:
    """Return the fixed values, with the codes in `others` for the variables that are free."""
    return np.where(np.isnan(pins), others, pins)


def have(codes: Array, pins: Array) -> Array:
    """Return a mask of the points that have the fixed values."""
    return np.asarray((np.isnan(pins) | (codes == pins)).all(axis=-1))


def pinned(space: Space, codes: Array, pins: Array) -> Array:
    """Return the points with the fixed values. A variable that this switches on is mid-range."""
    if np.isnan(pins).all():
        return codes
    if space.has_conditions:
        codes = np.where(space.conditions.present(codes), codes, space.middle)
    return space.conditions.applied(merged(pins, codes))


def ambient_values(space: Space, pins: Array) -> dict[str, Any]:
    """Return those of the fixed values that are ambient, by name."""
    return plain_pins(space, np.where(space.ambient, pins, np.nan))


def last_given(space: Space, option: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Return the ambient values of the last ask, unless the option `given` has changed since."""
    standing = standing_values(space, option)
    is_new = standing != state.get("ambient option")
    return state.get("ambient", {}) | (standing if is_new else {})


def standing_values(space: Space, option: Any) -> dict[str, Any]:
    """Return the ambient values in the option `given`, unless that is a function."""
    return ambient_values(space, pins_of(space, option)) if isinstance(option, Mapping) else {}
