"""Compose a search, plug in your own, or change a part of the default. See docs/own-search.md."""

from pymoo_spmo._migration import retired_search
from pymoo_spmo._models.recipe import Models
from pymoo_spmo.search._additive import Additive
from pymoo_spmo.search._aim import Aim
from pymoo_spmo.search._context import Context
from pymoo_spmo.search._extremes import EndsOfFront, Extremes
from pymoo_spmo.search._gauss_newton import GaussNewton
from pymoo_spmo.search._maximise import Box
from pymoo_spmo.search._model_search import (
    BestScore,
    Coarse,
    Global,
    GlobalModel,
    Local,
    LocalModel,
    ModelSearch,
    Paper,
    TrustRegion,
    WholeBox,
)
from pymoo_spmo.search._portfolio import Portfolio
from pymoo_spmo.search._probe import NoiseCheck, Probe
from pymoo_spmo.search._protocol import Search
from pymoo_spmo.search._strategy import Strategy, default_searches

__all__ = [
    "Additive",
    "Aim",
    "BestScore",
    "Box",
    "Coarse",
    "Context",
    "EndsOfFront",
    "Extremes",
    "GaussNewton",
    "Global",
    "GlobalModel",
    "Local",
    "LocalModel",
    "ModelSearch",
    "Models",
    "NoiseCheck",
    "Paper",
    "Portfolio",
    "Probe",
    "Search",
    "Strategy",
    "TrustRegion",
    "WholeBox",
    "default_searches",
]

__getattr__ = retired_search  # Released pickles name searches that are gone.
