"""Plug in a search of one's own, or change the default portfolio. See docs/own-search.md."""

from pymoo_spmo._search.additive import Additive
from pymoo_spmo._search.coarse import Coarse
from pymoo_spmo._search.context import Context
from pymoo_spmo._search.decades import Decades
from pymoo_spmo._search.extremes import Extremes
from pymoo_spmo._search.feasibility import Feasibility
from pymoo_spmo._search.noise_check import NoiseCheck
from pymoo_spmo._search.portfolio import Portfolio
from pymoo_spmo._search.probe import Probe
from pymoo_spmo._search.protocol import Search
from pymoo_spmo._search.quadratic import Quadratic
from pymoo_spmo._search.restart import Restart
from pymoo_spmo._search.strategies import default_searches
from pymoo_spmo._search.trust_region import Local, Score
from pymoo_spmo._search.whole_box import Global

__all__ = [
    "Additive",
    "Coarse",
    "Context",
    "Decades",
    "Extremes",
    "Feasibility",
    "Global",
    "Local",
    "NoiseCheck",
    "Portfolio",
    "Probe",
    "Quadratic",
    "Restart",
    "Score",
    "Search",
    "default_searches",
]
