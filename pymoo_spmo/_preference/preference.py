"""What the user wants of the evaluations so far: their ranking, and the designs to recommend."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pymoo_spmo import constants
from pymoo_spmo._models.dataset import Dataset
from pymoo_spmo._models.gp_fit import FastEngine
from pymoo_spmo._models.output_model import OutputModel
from pymoo_spmo._models.recipe import LARGEST_MODEL, PAPERS_MODELS, Fit, Models, Recipe, get_engine
from pymoo_spmo._preference.ceilings import capped
from pymoo_spmo._preference.choices import Choices
from pymoo_spmo._preference.ranking import Ranking, rank
from pymoo_spmo._preference.regret import choose_designs, consensus, followers, moderate_limits
from pymoo_spmo._preference.score import Scalarisation, StatedPreference, as_option, get_metric
from pymoo_spmo._preference.utility import UtilityPosterior
from pymoo_spmo._support.values import Array
from pymoo_spmo._trials.observations import Judgement, Observations

_BESIDE_THE_PREFERENCES = ("n_designs", "known_constraints", "widens")  # in a pickled record


@dataclass(frozen=True, eq=False)
class Preference:
    """The stated preference and the user's choices, applied to a run's evaluations.

    It is a pure function of its fields, so it is a cache that need not be saved. Use it under
    `numerics`.

    Attributes:
        stated_ranking: The ranking by the stated preference alone.
        model: The model of the whole box. It is trained already only if the ranking needed that.
        given: The ambient values that the designs are judged at.
        judgements: The user's choices between designs, oldest first.
        earlier: A posterior over utility functions, whose samples are reused if it still holds.
    """

    stated_ranking: Ranking
    model: OutputModel
    given: Mapping[str, Any]
    judgements: tuple[Judgement, ...] = ()
    earlier: UtilityPosterior | None = None

    @classmethod
    def of(
        cls,
        observations: Observations,
        stated: StatedPreference,
        recipe: Recipe,
        fit: Fit | None,
        given: Mapping[str, Any],
        judgements: tuple[Judgement, ...] = (),
        in_order: bool = True,
        is_provisional: bool = False,
    ) -> Self:
        """Rank the observations.

        Args:
            observations: The evaluations.
            stated: What the options and the problem say.
            recipe, fit: How models are fitted, and the hyperparameters to start from.
            given: The ambient values by name.
            judgements: The user's choices, oldest first.
            in_order: Whether the order of the evaluations may count, as in `Dataset.of`.
            is_provisional: Whether it only guides the search. `afresh` then gives one for claims.
        """
        data = Dataset.of(observations, given, recipe, in_order)
        ranking, model = rank(stated, data, recipe, fit, None, is_provisional)
        return cls(ranking, model, given, judgements)

    def at(self, given: Mapping[str, Any], focus: Scalarisation) -> Self:
        """Return the same evaluations ranked anew, at these ambient values and by this score."""
        recipe, fit = self.model.recipe, self.model.fit
        data = Dataset.of(self.observations, given, recipe, self.data.in_order)
        is_provisional = self.stated_ranking.assurance.is_provisional
        return type(self)(*rank(self.stated, data, recipe, fit, focus, is_provisional), given)

    def afresh(self) -> Self:
        """Return it with a model that is fitted from scratch, if one judges the designs.

        A search's fit lags behind the data, and depends on the fits before it. A claim should rest
        on the evaluations alone.
        """
        if self.stated_ranking.assurance.model is None:
            return self
        data = Dataset.of(self.observations, self.given, self.model.recipe, in_order=False)
        data = replace(data, found_noisy=self.data.found_noisy)
        ranking, model = rank(self.stated, data, self.model.recipe, None)
        return replace(self, stated_ranking=ranking, model=model)

    def with_choices(self, judgements: tuple[Judgement, ...], last: Self) -> Self:
        """Return a copy with these choices, which reuses the `last` one's utility samples."""
        earlier = last.choices.last_posterior if judgements or self.stated.n_designs > 1 else None
        return replace(self, judgements=judgements, earlier=earlier)

    @cached_property
    def choices(self) -> Choices:
        """What the user's choices between designs show."""
        return Choices(self.stated_ranking, self.judgements, self.earlier)

    @property
    def stated(self) -> StatedPreference:
        """What the options and the problem say."""
        return self.stated_ranking.stated

    @property
    def data(self) -> Dataset:
        """The evaluations, as the models see them."""
        return self.model.data

    @property
    def observations(self) -> Observations:
        """The evaluations, as they came back."""
        return self.model.data.observations

    @cached_property
    def ranking(self) -> Ranking:
        """The ranking by all that is known: the stated preference, and the choices."""
        return (
            self._by(consensus(self.choices.regrets)) if self._has_choices else self.stated_ranking
        )

    @cached_property
    def trained_model(self) -> OutputModel:
        """The model of the whole box, trained if it was not."""
        return self.ranking.model or self.model.trained()

    def designs(self, first: int) -> list[int]:
        """Return the rows to recommend, given the first of them."""
        if not self._has_designs:
            return [first]
        _, *others = choose_designs(self.choices.regrets, first, self.stated.n_designs)
        return [first, *(row for row in others if self.stated_ranking.acceptable[row])]

    @cached_property
    def recommended(self) -> list[int]:
        """The rows to recommend, from the best on."""
        return self.designs(self.ranking.best)

    def for_trial(self, number: int, since_choice: int) -> tuple[Ranking, float]:
        """Return the ranking that the trial of this id is to improve, and its age in trials.

        Several designs take turns. After a choice, which lies `since_choice` trials back, every
        other trial serves one utility sample, since the designs that it likes make good questions.
        """
        if not (self._has_designs or self._has_choices):
            return self.ranking, math.inf
        regrets, (turn, age) = self.choices.regrets, divmod(number, constants.TURN)
        expects_choice = self._has_choices and since_choice < constants.AFTER_CHOICE
        served, one_sample = None, np.array([turn % len(regrets.utilities)])
        if self._has_designs and (design := turn % self.stated.n_designs):
            served = followers(regrets, self.recommended, design)
            served = served if len(served) else one_sample
        elif not self._has_designs and expects_choice and number % 2:
            served = one_sample
        ranking = self.ranking if served is None else self._by(self._for_some(served))
        needs_references = served is None and (expects_choice or self._has_designs)
        if not needs_references and number % constants.EXTREMES_EVERY:
            ranking = _with_settled_references(ranking)
        return ranking, age if self._has_designs else since_choice

    def _for_some(self, served: Array) -> Scalarisation:
        """Return the score for these utility samples. A further design keeps off the extremes."""
        score = consensus(self.choices.regrets, served)
        if not self._has_designs:
            return score
        return capped(score, moderate_limits(self.choices.regrets, self.recommended[0]))

    @property
    def _has_choices(self) -> bool:
        return bool(self.judgements and self.choices.counted)

    @property
    def _has_designs(self) -> bool:
        return self.stated.n_designs > 1 and self.choices.has_trade_off

    def _by(self, focus: Scalarisation) -> Ranking:
        """Return the ranking by another score, which may need a model of other rows."""
        focus = self.stated_ranking.with_ceilings(focus)
        if self.stated_ranking.model is None or len(self.observations) <= LARGEST_MODEL:
            return self.stated_ranking.by(focus)
        return self.at(self.given, focus).stated_ranking


def _with_settled_references(ranking: Ranking) -> Ranking:
    """Return the ranking as if its estimates were given, so that no step seeks an extreme."""
    score = ranking.scalarisation
    return replace(
        ranking,
        stated=replace(ranking.stated, utopian=score.utopian, scale=score.scale),
        focus=score,
    )


def settings_record(stated: StatedPreference, recipe: Recipe) -> dict[str, Any]:
    """Return a run's stated preference and its recipe as a record for a pickle."""
    preferences = {each.name: getattr(stated, each.name) for each in fields(stated)}
    record = {key: preferences.pop(key) for key in _BESIDE_THE_PREFERENCES}
    record["adapts"] = preferences.pop("prefers_balance")
    return record | {
        "preferences": preferences | {"metric": as_option(stated.metric)},
        "engine": "fast" if isinstance(recipe.engine, FastEngine) else recipe.engine,
        "models": recipe.models,
        "composes": recipe.uses_formulas,
        "penalty": recipe.penalty,
        "finds_noise": recipe.finds_noise,
    }


def settings_from(record: dict[str, Any]) -> tuple[StatedPreference, Recipe]:
    """Undo `settings_record`. What an earlier release did not store is off, as it was then."""
    metric, adapts = get_metric(record["preferences"]["metric"], None), record["adapts"]
    beside = {key: record[key] for key in _BESIDE_THE_PREFERENCES if key in record}
    stated = StatedPreference(
        **record["preferences"] | beside | {"metric": metric}, prefers_balance=adapts
    )
    engine, uses_formulas = get_engine(record["engine"]), record.get("composes", False)
    models = record.get("models") or (Models() if adapts else PAPERS_MODELS)
    return stated, Recipe(
        engine, models, uses_formulas, record.get("penalty"), record.get("finds_noise", False)
    )
