"""The strategies that have a name, and the size of each one's initial design."""

from typing import Any

from pymoo_spmo._search.additive import Additive
from pymoo_spmo._search.coarse import Coarse
from pymoo_spmo._search.decades import Decades
from pymoo_spmo._search.extremes import Extremes
from pymoo_spmo._search.feasibility import Feasibility
from pymoo_spmo._search.noise_check import NoiseCheck
from pymoo_spmo._search.portfolio import Portfolio
from pymoo_spmo._search.probe import Probe
from pymoo_spmo._search.protocol import Search, check_search
from pymoo_spmo._search.quadratic import Quadratic
from pymoo_spmo._search.restart import Restart
from pymoo_spmo._search.trust_region import Local, Score
from pymoo_spmo._search.whole_box import PAPER, Global
from pymoo_spmo._support.checks import one_of

LARGEST_DESIGN = 30


def default_searches() -> list[Search]:
    """The members of the default portfolio."""
    searches: list[Search] = [
        Global(),
        Local(),
        Local(name="roots", roots=True),
        Score(),
        Coarse(),
        Quadratic(),
        Additive(),
        Extremes(),
        Feasibility(),
        Probe(),
        Restart(),
    ]
    return [*searches, Decades(search=Portfolio(searches)), NoiseCheck()]


def get_search(strategy: Any) -> Search:
    """The search that the `strategy` option names."""
    if not isinstance(strategy, str):
        check_search(strategy, "strategy")
        return strategy
    if one_of("strategy", strategy, ("adaptive", "paper")) == "paper":
        return PAPER
    return Portfolio(default_searches())


def papers_design_size(n_var: int, estimates_scale: bool) -> int:
    return 2 * (n_var + 1)


def small_design_size(n_var: int, estimates_scale: bool) -> int:
    """Far fewer than the paper's: the searches place points better than Sobol does.

    They do not show each objective's range, though, which an estimated scale rests on.
    """
    return min(n_var // 2 + 6 if estimates_scale else n_var // 4 + 4, LARGEST_DESIGN)
