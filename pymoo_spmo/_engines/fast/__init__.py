"""The default engine: NumPy and LAPACK, with every derivative in closed form."""

from pymoo_spmo._common import Array
from pymoo_spmo._engines.base import Training
from pymoo_spmo._engines.fast.fit import fit
from pymoo_spmo._engines.fast.posterior import Posterior


class FastEngine:
    def check(self, dim: int, noise: Array) -> None:
        """It takes any data."""

    def fit(self, data: Training, start: Array | None) -> Array:
        return fit(data, start)

    def condition(self, data: Training, hyperparameters: Array) -> Posterior:
        return Posterior(data, hyperparameters)
