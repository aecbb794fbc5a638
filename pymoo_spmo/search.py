"""Compose a search, plug in your own, or change the default portfolio. See docs/own-search.md."""

from pymoo_spmo._search.aim import Aim
from pymoo_spmo._search.box import Box
from pymoo_spmo._search.context import Context
from pymoo_spmo._search.decades import Decades
from pymoo_spmo._search.protocol import Search
from pymoo_spmo._search.searches.additive import Additive
from pymoo_spmo._search.searches.ends import EndsOfFront
from pymoo_spmo._search.searches.extremes import Extremes
from pymoo_spmo._search.searches.goals import BestScore, LeastViolation
from pymoo_spmo._search.searches.model_search import ModelSearch
from pymoo_spmo._search.searches.models import GlobalModel, LocalModel
from pymoo_spmo._search.searches.noise_check import NoiseCheck
from pymoo_spmo._search.searches.portfolio import Portfolio
from pymoo_spmo._search.searches.presets import (
    Coarse,
    Feasibility,
    Global,
    Local,
    Paper,
    Score,
)
from pymoo_spmo._search.searches.probe import Probe
from pymoo_spmo._search.searches.quadratic import Quadratic
from pymoo_spmo._search.searches.regions import TrustRegion, WholeBox
from pymoo_spmo._search.searches.restart import Restart
from pymoo_spmo._search.strategies import default_searches

__all__ = [
    "Additive",
    "Aim",
    "BestScore",
    "Box",
    "Coarse",
    "Context",
    "Decades",
    "EndsOfFront",
    "Extremes",
    "Feasibility",
    "Global",
    "GlobalModel",
    "LeastViolation",
    "Local",
    "LocalModel",
    "ModelSearch",
    "NoiseCheck",
    "Paper",
    "Portfolio",
    "Probe",
    "Quadratic",
    "Restart",
    "Score",
    "Search",
    "TrustRegion",
    "WholeBox",
    "default_searches",
]
