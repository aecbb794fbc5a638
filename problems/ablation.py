"""The default strategy with one search taken out, for ablation.toml."""

from pymoo_spmo import SPMO
from pymoo_spmo.search import Portfolio, default_searches


def without(search):
    return SPMO(strategy=Portfolio([s for s in default_searches() if s.name != search]))
