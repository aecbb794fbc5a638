"""The design space, and the conversions between the three forms of a set of n points.

- X is what the problem receives: an array (n, n_var), or n dicts if the problem has `vars`.
- Codes (n, n_var) are floats that hold X exactly. An option's code is its index, and a variable
  that is absent from a design has a code for that.
- U (n, dim) holds the model inputs, in the unit box, with those of the ordered variables first.
  A fixed variable has no input, unless earlier points varied it.
"""

import contextlib
import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from pymoo_spmo._space.rules import Rules
from pymoo_spmo._space.variables import Variable, arrays_of, read_variables
from pymoo_spmo._space.variables.numeric import RESOLUTION
from pymoo_spmo._support.values import (
    Array,
    float32_error,
    rounding_doubt,
    undo_float32,
    whole_number,
)
from pymoo_spmo.constants import MAX_INPUTS

_MEAN_OF = 840  # The number of evenly spread values whose mean stands for an absent variable.
_FEW_STEPS = 8  # A variable with at most this many steps is searched by value, not by gradient.
_MOST_ROUNDING = 0.05  # The share of its range that rounding may cost a value in an equality.


class Warp(Protocol):
    """An invertible map of the model inputs."""

    @property
    def is_identity(self) -> bool: ...
    def forward(self, U: Array, /) -> Array: ...
    def inverse(self, W: Array, /) -> Array: ...


class Space:
    """The variables of a problem, with their rules and their encoding as model inputs.

    Attributes:
        declared: The variables as the user gave them.
        variables: The variables to search, narrowed where the rules leave a sliver of a range.
        named: Whether X holds dicts.
        arrays: The indices of each array variable's elements, by its name.
        has_switches: Whether variables can be absent, or must be switched off to keep a rule.
        has_choices, has_orders: Whether some variable has unordered options, or is a permutation.
        is_one_order: Whether all the variables together are one permutation.
        is_continuous: Whether every input is a real variable that is free and always in use.
        size: The number of distinct points, regardless of the rules.
        counts: How many values each variable takes.
        discrete, one_hot: Masks (n_var,) of the discrete variables, and of the unordered ones.
        ambient, observed: Masks (n_var,) of the ambient variables, and of the real ambient ones.
        per_batch: A mask (n_var,) of the variables whose value a batch shares.
        fidelity: The index of the `Fidelity` variable, or None.
        owners: The index of the variable behind each input.
        groups: A number for each input. Inputs with the same number share a lengthscale.
        real: A mask (dim,) of the inputs that are real variables.
        smooth: A mask (dim,) of the inputs that a gradient may move: reals and many-valued steps.
        warps: The warps that the inputs pass through, in order.
    """

    is_one_order: ClassVar[bool] = False
    warps: tuple[Warp, ...] = ()

    def __init__(
        self,
        variables: tuple[Variable, ...],
        named: bool,
        rules: Sequence[str] = (),
        formulas: Mapping[str, str] | None = None,
    ) -> None:
        self.declared = variables
        self.named = named
        self.rules = Rules(rules, variables, formulas or {})
        self.conditions = self.rules.conditions
        self.has_rules, self.has_conditions = bool(self.rules), bool(self.conditions)
        self.has_switches = self.has_conditions or bool(self.rules.subsets)
        self.variables = variables = self.rules.narrowed(variables)
        self.names = [str(v.name) for v in variables]
        self.arrays = arrays_of(variables)
        self.lower = np.array([v.lower for v in variables], dtype=float)
        self.upper = np.array([v.upper for v in variables], dtype=float)
        self.counts = np.array([v.count for v in variables], dtype=float)
        self.discrete = np.array([v.is_discrete for v in variables])
        self.one_hot = np.array([not v.is_ordered for v in variables])
        self.ambient = np.array([v.ambient for v in variables])
        self.observed = self.ambient & ~self.discrete
        self.per_batch = np.array([v.per_batch for v in variables])
        self.fidelity = _index_of_fidelity(variables)
        self.has_orders = any(v.is_order for v in variables)
        self.n_free = int((self.counts > 1).sum())
        # Plain variables are handled all at once, for speed, and each other one by its own class.
        self._spans = np.array([v.span for v in variables], dtype=float)
        self._special = {i: v for i, v in enumerate(variables) if not v.is_plain}
        self._lay_out_inputs()

    def _lay_out_inputs(self) -> None:
        """Give each modelled variable its inputs, and set the attributes that describe those."""
        variables, is_real = self.variables, (self.counts > 1) & ~self.discrete
        modelled = [index for index, v in enumerate(variables) if v.is_modelled]
        self.is_continuous = not self.has_switches and bool(is_real[modelled].all())
        modelled = modelled or [0]  # A model needs one input, even if every variable is fixed.
        self._ordered = np.array([i for i in modelled if not self.one_hot[i]], dtype=int)
        self._unordered = [i for i in modelled if self.one_hot[i]]
        self.has_choices = bool(self._unordered)
        self.owners: list[int] = []
        self._special_inputs: dict[int, slice] = {}
        groups: list[int] = []
        for index in self._ordered.tolist() + self._unordered:
            start = len(self.owners)
            self.owners += [index] * variables[index].n_inputs
            groups += [start + group for group in variables[index].groups]
            if index in self._special:
                self._special_inputs[index] = slice(start, len(self.owners))
        self.groups = np.unique(groups, return_inverse=True)[1]
        counted = "The number of variables, counting each option of a Choice,"
        self.dim = whole_number(counted, len(self.owners), most=MAX_INPUTS)
        self.real = is_real[self.owners]
        self.smooth = (~self.one_hot & (self.counts > _FEW_STEPS + 1))[self.owners]
        self.size = math.inf if self.real.any() else math.prod(map(int, self.counts))

    @classmethod
    def of(cls, problem: Any, vtype: type = float) -> Self:
        """Return the space of a pymoo problem. `vtype` is for one that declares none."""
        if isinstance(space := getattr(problem, "_space", None), cls):  # A NamedProblem has one.
            return space
        return cls(read_variables(problem, vtype), named=getattr(problem, "vars", None) is not None)

    def admitting(self, X: Any, what: str) -> "Space":
        """Return the space with any further options of these earlier points, as retired ones."""
        if all(variable.is_numeric for variable in self.declared):
            return self
        points = enumerate(_as_points(self, X, what), start=1)
        columns = zip(*(_values_of(self, x, f"{what}, row {row}") for row, x in points))
        wider = []
        for variable, column in zip(self.declared, columns):
            with _blaming(what, variable):
                wider.append(variable.admitting(v for v in column if not _is_absent(variable, v)))
        return self._with(wider or self.declared)

    def spanning(self, codes: Array) -> "Space":
        """Return the space with an input for each fixed variable that these earlier points vary."""
        columns = zip(self.declared, codes.T, self.conditions.present(codes).T)
        return self._with([v.spanning(column[is_there]) for v, column, is_there in columns])

    def with_bounds_of(self, other: "Space") -> "Space":
        """Return the space with the other's numeric variables. Each point keeps its codes."""
        pairs = zip(self.declared, other.declared, strict=True)
        return self._with([theirs if ours.is_numeric else ours for ours, theirs in pairs])

    def _with(self, variables: Sequence[Variable]) -> "Space":
        """Return a space with these variables and the same rules, or this one if none differs."""
        if tuple(variables) == self.declared:
            return self
        return Space(tuple(variables), self.named, self.rules.texts, self.rules.formulas)

    def warped(self, warp: Warp) -> Self:
        """Return a copy whose model inputs have passed through a warp."""
        other = copy.copy(self)
        other.warps = (*self.warps, warp)
        return other

    def everything(self) -> Array:
        """Return the codes of all the points of a finite space, regardless of the rules."""
        size = int(self.size)
        index, codes = np.arange(size), np.tile(self.lower, (size, 1))
        for column in np.flatnonzero(self.counts > 1):
            index, digit = np.divmod(index, int(self.counts[column]))
            codes[:, column] = self.variables[column].at(digit)
        return np.unique(self.conditions.applied(codes), axis=0) if self.has_conditions else codes

    @cached_property
    def middle(self) -> Array:
        """The codes of the point in the middle of every variable's range."""
        return np.array([variable.quantile(np.array([0.5]))[0] for variable in self.variables])

    def costs(self, codes: Array) -> Array:
        """Return the cost of evaluating each point, which is 1 unless there is a `Fidelity`."""
        if self.fidelity is None:
            return np.ones(len(codes))
        return np.array(self.variables[self.fidelity].costs)[codes[:, self.fidelity].astype(int)]

    def to_codes(self, X: Any, what: str = "X") -> Array:
        """Return the codes of one point or many. Errors name `what`, the row and the variable."""
        X = _as_points(self, X, what)
        if self._needs_no_parsing(X) and np.isfinite(codes := np.array(list(X), dtype=float)).all():
            return undo_float32(codes, self.nearest(codes))
        rows = [codes_of(self, x, f"{what}, row {i + 1}") for i, x in enumerate(X)]
        return np.array(rows, dtype=float).reshape(len(rows), len(self.variables))

    def _needs_no_parsing(self, X: Any) -> bool:
        """Return whether all variables are plain real numbers, and each point is a float array."""
        if self._special or self.has_conditions or self.discrete.any():
            return False
        are_floats = all(isinstance(x, np.ndarray) and x.dtype.kind == "f" for x in X)
        return are_floats and {x.shape for x in X} == {self.lower.shape}

    def to_X(self, codes: Array) -> Array:
        """Return the points as the problem receives them."""
        if not self.named:
            X: Array = codes.astype(self.variables[0].dtype)
            return X if X.dtype == float or np.array_equal(X, codes) else codes.copy()
        X = np.empty(len(codes), dtype=object)
        X[:] = list(map(self.by_name, codes))
        return X

    def by_name(self, point: Array) -> dict[Any, Any]:
        """Return one point's values by name, with arrays whole, and without absent variables."""
        values = {v.array or v.name: v.value(code) for v, code in self.used(point)}
        for name in self.arrays.keys() & values.keys():
            values[name] = np.array([self.variables[i].value(point[i]) for i in self.arrays[name]])
        return values

    def by_element(self, values: Mapping[Any, Any]) -> Mapping[Any, Any]:
        """Return values by name, with an entry such as `areas[0]` for each element of an array."""
        found = dict(values)
        for name in self.arrays.keys() & values.keys():
            places, whole = self.arrays[name], found.pop(name)
            if np.shape(whole) not in ((), (len(places),)):
                raise ValueError(f"{name} has {len(places)} elements, and not {np.size(whole)}.")
            elements = zip(places, np.broadcast_to(whole, len(places)).tolist())
            found = {self.names[place]: element for place, element in elements} | found
        return found

    def used(self, point: Array) -> list[tuple[Variable, float]]:
        """Return the variables that one point has, each with its code."""
        pairs = zip(self.variables, point.tolist())
        return list(itertools.compress(pairs, self.conditions.present(point)))

    def written(self, point: Array, write: Callable[[Variable, float], Any]) -> list[Any]:
        """Return `write(variable, code)` for each variable of a point, or None if it is absent."""
        triples = zip(self.variables, point.tolist(), self.conditions.present(point))
        return [write(variable, code) if is_there else None for variable, code, is_there in triples]

    def plain(self, point: Array) -> list[Any]:
        """Return one point's values as a journal holds them."""
        return self.written(point, lambda variable, code: variable.plain(code))

    def encode(self, codes: Array) -> Array:
        """Return the model inputs of points. An absent variable gets the mean of its inputs."""
        if self.has_conditions:
            present = self.conditions.present(codes)
            U = self._encoded(np.where(present, codes, self.lower))
            U = np.where(present[:, self.owners], U, self._mean_inputs)
        else:
            U = self._encoded(codes)
        for warp in self.warps:
            U = warp.forward(U)
        return U

    @cached_property
    def _mean_inputs(self) -> Array:
        shares = (np.arange(_MEAN_OF) + 0.5) / _MEAN_OF
        return self._encoded(np.array([v.sample(shares) for v in self.variables]).T).mean(axis=0)

    def _encoded(self, codes: Array) -> Array:
        """Return the unwarped inputs of points in which every variable is present."""
        ordered = self.shares(codes)[:, self._ordered]
        others = [self.variables[index].encode(codes[:, index]) for index in self._unordered]
        return np.hstack([ordered, *others]) if others else ordered

    def shares(self, codes: Array) -> Array:
        """Return how far along its range each code lies, on the scale that a model sees."""
        shares = (codes - self.lower) / self._spans
        for index, variable in self._special.items():
            shares[..., index] = variable.share(codes[..., index])
        return shares

    def decode(self, U: Array) -> Array:
        """Return the codes of the points of the space that are nearest to these inputs."""
        return self.nearest(self._decoded(self._unwarped(U)))

    def unrounded(self, U: Array) -> Array:
        """Return the codes of these inputs, with numbers left between steps or out of bounds."""
        codes = self._decoded(self._unwarped(U))
        if not self.has_conditions:
            return codes
        present = self.conditions.present(self.nearest(codes))
        return np.where(present, codes, self.conditions.absent_codes)

    def _unwarped(self, U: Array) -> Array:
        for warp in reversed(self.warps):
            U = warp.inverse(U)
        return U

    def _decoded(self, U: Array) -> Array:
        """Return the unrounded codes of unwarped inputs, as if every variable were present."""
        codes = self.lower[None].repeat(len(U), axis=0)
        codes[:, self._ordered] += U[:, : len(self._ordered)] * self._spans[self._ordered]
        for index, inputs in self._special_inputs.items():
            codes[:, index] = self.variables[index].decode(U[:, inputs])
        return codes

    def nearest(self, codes: Array) -> Array:
        """Return the nearest codes that lie within the bounds and on the steps and options."""
        rounded = codes
        if not self.is_continuous:
            rounded = np.where(self.discrete, np.rint(codes) + 0.0, codes)  # Adding 0 clears -0.0.
        nearest = np.minimum(np.maximum(rounded, self.lower), self.upper)
        for index, variable in self._special.items():
            nearest[..., index] = variable.nearest(codes[..., index])
        return self.conditions.applied(nearest) if self.has_conditions else nearest

    def from_cube(self, cube: Array) -> Array:
        """Map points of [0, 1)^n_var to codes, evenly on the scale of each variable."""
        codes = self.lower + cube * (self.upper - self.lower + self.discrete)
        codes = np.where(self.discrete, np.floor(codes) + 0.0, codes).clip(self.lower, self.upper)
        for index, variable in self._special.items():
            codes[:, index] = variable.sample(cube[:, index])
        return self.conditions.applied(codes) if self.has_conditions else codes

    def random(self, n: int, rng: np.random.Generator) -> Array:
        """Return the codes of n uniformly drawn points, regardless of the rules."""
        return self.from_cube(rng.random((n, len(self.variables))))

    def contains(self, codes: Array) -> Array:
        """Return a mask of the points whose values the variables take, and that keep the rules."""
        is_inside = np.asarray((self.nearest(codes) == codes).all(axis=1))
        if not self.has_rules:
            return is_inside
        return is_inside & (self.rules.violation(self.rule_excess(codes)) == 0)

    def check_steps(self, codes: Array, what: str) -> None:
        """Raise a ValueError for a column that cannot be its variable's, such as fractions."""
        present = self.conditions.present(codes)
        for variable, column, is_there in zip(self.variables, codes.T, present.T):
            if variable.is_numeric:
                with _blaming(what, variable):
                    variable.check_column(column[is_there])

    @cached_property
    def scatter(self) -> Array:
        """Each variable's standard deviation in manufacture, or 0."""
        return np.array([variable.scatter for variable in self.variables], dtype=float)

    def rule_excess(self, codes: Array) -> Array:
        """Return `rules.excess` for evaluated points, whose recorded values may be rounded.

        Thirds that were weighed as 0.33 keep an equality, and single precision breaks no rule.
        """
        rules, weights = self.rules, np.abs(self.rules.A.T)
        is_rounded = ~self.discrete & rules.tied
        # Beside 0.33, a value of 0.5 has two decimals too.
        finest = rounding_doubt(codes[..., is_rounded]).min(axis=-1, keepdims=True, initial=np.inf)
        rounding = np.minimum(finest, _MOST_ROUNDING * (self.upper - self.lower) * is_rounded)
        slack = rounding @ weights * rules.is_equality[rules.n_nonlinear :]
        return rules.excess(codes, slack + (float32_error(codes) * ~self.discrete) @ weights)

    def keys(self, codes: Array) -> list[bytes]:
        """Return a key for each point, which is equal for points that count as the same."""
        if not len(codes):
            return []
        steps = np.rint(self.shares(codes) / RESOLUTION)
        return [row.tobytes() for row in np.where(self.discrete, codes, steps) + 0.0]

    def gaps(self, codes: Array, point: Array) -> Array:
        """Return each code's distance from `point` as a share of its range: 0 or 1 if discrete."""
        shares = self.shares(np.vstack([point, codes]))
        return np.where(self.discrete, codes != point, np.abs(shares[1:] - shares[0]))


def _index_of_fidelity(variables: Sequence[Variable]) -> int | None:
    places = [index for index, variable in enumerate(variables) if variable.costs]
    if len(places) > 1:
        names = " and ".join(str(variables[index].name) for index in places)
        raise ValueError(
            f"{names} are each a Fidelity, and a problem takes one. List their useful combinations "
            "as the levels of one."
        )
    return places[0] if places else None


class LacksValue(ValueError):
    """A point has a blank for a variable whose condition holds."""


def _as_points(space: Space, X: Any, what: str) -> Any:
    """Return X as a sequence of points, whether it is one point, many, or a DataFrame."""
    if isinstance(X, Mapping):
        X = [X]
    elif hasattr(X, "columns"):
        X = X.to_dict("records") if set(space.names) <= set(X.columns) else X.to_numpy()
    if not hasattr(X, "__len__") or isinstance(X, str) or getattr(X, "ndim", 1) == 0:
        raise ValueError(f"{what} must hold points, not {X!r}.")
    if len(X) and (isinstance(X[0], str) or not hasattr(X[0], "__len__")):
        return [X] if len(space.variables) > 1 else [[x] for x in X]
    return X


def _values_of(space: Space, x: Any, where: str) -> Any:
    """Return one point's values in the order of the variables."""
    if isinstance(x, Mapping):
        x = space.by_element(x)
        if missing := [str(v.name) for v in space.variables if not (v.name in x or v.when)]:
            raise ValueError(f"{where} lacks {', '.join(missing)}.")
        x = [x.get(v.name) for v in space.variables]
    if len(x) != len(space.variables):
        raise ValueError(f"{where} has {len(x)} values, for {len(space.variables)} variables.")
    return x


def codes_of(space: Space, x: Any, where: str) -> Array:
    """Return one point's codes, ignoring any value of an absent variable. Errors name `where`."""
    codes = []
    for variable, value in zip(space.variables, _values_of(space, x, where)):
        with _blaming(where, variable):
            codes.append(math.nan if _is_absent(variable, value) else variable.code(value))
    point = space.conditions.applied(np.array(codes, dtype=float))
    for index in np.flatnonzero(np.isnan(point)):
        point[index] = _code_of_none(space.variables[index], where)
    return point


def _is_absent(variable: Variable, value: Any) -> bool:
    is_blank = value is None or (isinstance(value, float) and math.isnan(value))
    return is_blank and variable.when is not None


@contextlib.contextmanager
def _blaming(where: str, variable: Variable) -> Iterator[None]:
    """Add the place and the variable to the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{where}, column {variable.name}: {error}.") from None


def _code_of_none(variable: Variable, where: str) -> float:
    """Return the code of the option None. If there is no such option, a blank is a mistake."""
    with contextlib.suppress(ValueError):
        return variable.code(None)
    raise LacksValue(f"{where} lacks {variable.name}, which exists where {variable.when}.")
