"""The default strategy with one part taken out, for ablation.toml."""

from dataclasses import replace

from pymoo_spmo import SPMO
from pymoo_spmo.search import Decades, Portfolio, default_searches


def portfolio(searches, change):
    """`change` gives a search as it is to be, or None. `Decades` has a portfolio of its own."""
    members = []
    for search in filter(None, map(change, searches)):
        if isinstance(search, Decades):
            search = replace(search, search=portfolio(search.search.searches, change))
        members.append(search)
    return Portfolio(members)


def without(search):
    return SPMO(strategy=portfolio(default_searches(), lambda s: None if s.name == search else s))


def turned_off(setting):
    def change(search):
        return replace(search, **{setting: False}) if hasattr(search, setting) else search

    return SPMO(strategy=portfolio(default_searches(), change))
