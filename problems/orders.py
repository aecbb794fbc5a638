"""pymoo's travelling salesman and flow shop, with four objectives each."""

import numpy as np
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.flowshop_scheduling import FlowshopScheduling
from pymoo.problems.single.traveling_salesman import TravelingSalesman


class Salesman(TravelingSalesman):
    """One tour, measured on four maps of the same cities."""

    def __init__(self, instance=0, n=12):
        maps = 100 * np.random.default_rng(instance).random((4, n, 2))
        super().__init__(maps[0])
        self.n_obj, self.maps = 4, list(map(TravelingSalesman, maps))

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = [each.get_route_length(x) for each in self.maps]


class FlowShop(FlowshopScheduling):
    """Five machines: the makespan, the mean flow time, the mean tardiness and the jobs' waiting."""

    def __init__(self, instance=0, n=12):
        rng = np.random.default_rng(instance)
        super().__init__(rng.uniform(1, 99, (5, n)))
        self.n_obj, self.due = 4, rng.uniform(200, 70 * n, n)

    def _evaluate(self, x, out, *args, **kwargs):
        starts = np.array(self.get_machine_times(x))
        ends = starts[-1] + self.records[-1, x]
        waiting = ends - starts[0] - self.records[:, x].sum(axis=0)
        out["F"] = [ends[-1], ends.mean(), np.maximum(ends - self.due[x], 0).mean(), waiting.mean()]


class RandomKeys(ElementwiseProblem):
    """The usual workaround: a real variable for each item, by which they are sorted."""

    def __init__(self, of, instance=0, n=12):
        self.inner = {"salesman": Salesman, "flow shop": FlowShop}[of](instance, n)
        super().__init__(n_var=n, n_obj=4, xl=0, xu=1)

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.inner.evaluate(np.argsort(x))
