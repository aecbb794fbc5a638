"""Variables that exist only in some designs."""

import graphlib
from collections.abc import Mapping, Sequence

import numpy as np

from pymoo_spmo._expressions.graph import Program
from pymoo_spmo._space.rule_text import RuleReader
from pymoo_spmo._space.variables import Variable
from pymoo_spmo._support.arrays import Array


class Conditions:
    """A condition fails if it is undefined, or if all the variables in it are absent themselves.

    Attributes:
        conditional: (n_var,) The variables that have one.
        absent_codes: (n_var,) What each holds while it is absent.
    """

    def __init__(self, variables: Sequence[Variable], formulas: Mapping[str, str]) -> None:
        self.conditional = np.array([variable.when is not None for variable in variables])
        self.absent_codes = np.array([variable.absent for variable in variables])
        self._programs: dict[int, Program] = {}  # each after those of the variables that it has
        if not self.conditional.any():
            return
        reader = RuleReader(variables, formulas)
        programs = {
            index: Program(reader.graph, [reader.condition(variable)])
            for index, variable in enumerate(variables)
            if variable.when is not None
        }
        sorter = graphlib.TopologicalSorter({i: program.inputs for i, program in programs.items()})
        try:
            self._programs = {i: programs[i] for i in sorter.static_order() if i in programs}
        except graphlib.CycleError as error:
            cycle = [str(variables[index].name) for index in error.args[1][::-1]]
            raise ValueError(
                f"The condition of {cycle[0]} depends on itself: {' -> '.join(cycle)}."
            ) from None

    def __bool__(self) -> bool:
        return bool(self._programs)

    @property
    def order(self) -> list[int]:
        """The variables, each after those that its condition has."""
        return [*np.flatnonzero(~self.conditional).tolist(), *self._programs]

    def present(self, codes: Array) -> Array:
        """(..., n_var) Which variables each point has, whatever codes the absent ones hold."""
        present = np.ones(codes.shape, dtype=bool)
        columns = dict(enumerate(np.moveaxis(codes, -1, 0))) if self else {}
        for index, program in self._programs.items():
            holds = program(columns, codes.shape[:-1])[0] == 1
            present[..., index] = holds & present[..., program.inputs].any(axis=-1)
            columns[index] = np.where(present[..., index], columns[index], self.absent_codes[index])
        return present

    def applied(self, codes: Array) -> Array:
        """The one form of each design, which is the same whatever its absent variables held."""
        return np.where(self.present(codes), codes, self.absent_codes) if self else codes
