"""Scenarios: one evaluation as a call for each, so that they run side by side and none is lost."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator

from pymoo_spmo._evaluation.runners import is_plain_elementwise
from pymoo_spmo._evaluation.workers import Crash, Outcome, Success
from pymoo_spmo._problem.job import JobError
from pymoo_spmo._problem.named import NamedProblem, out_of_readings, read_scenario
from pymoo_spmo._problem.scenarios import Reading, failed_reading
from pymoo_spmo._trials.observations import Out, Trial
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.errors import IncompleteResult, JournalError


def scenario_out(problem: NamedProblem, arguments: dict[str, Any]) -> Out:
    """Return the fields of a `Reading`, for a design in one scenario. A worker calls this."""
    return read_scenario(problem, **arguments)._asdict()


class ScenarioRuns:
    """Collects the readings of one trial. Those that came before an interruption are kept.

    Attributes:
        design: The trial's variables, by name.
        due: The scenarios that are still to be run.
    """

    def __init__(self, problem: NamedProblem, trials: Trials, trial: Trial, skips: bool) -> None:
        self._problem, self._trials, self._trial, self._skips = problem, trials, trial, skips
        self.design, outputs = trials.space.by_name(trial.codes), trials.outputs
        is_unmoved = np.array_equal(trials.pending[trial.id].codes, trial.codes)
        self._known = trial.known if is_unmoved else {}
        self._readings: dict[str, Reading] = {}
        for scenario in outputs.scenarios:
            own = {k: value for k, value in self._known.items() if k.endswith(f".{scenario}")}
            needed = (own.get(f"{name}.{scenario}") for name in outputs.measured_in(scenario))
            if own and all(isinstance(value, float | np.ndarray) for value in needed):
                self._readings[scenario] = Reading(own)
        due = [name for name in outputs.scenarios if name not in self._readings]
        self.due = due or list(outputs.scenarios)[:1]  # it takes a result to end the trial

    def add(self, scenario: str, outcome: Outcome) -> Outcome | None:
        """Take one scenario's outcome. Return the whole trial's once there is one."""
        if isinstance(outcome, Success):
            reading = Reading(**outcome.out)
        elif self._skips and not isinstance(outcome.error, JobError):
            reading = failed_reading(self._trials.outputs, scenario, repr(outcome.error))
        else:
            return outcome
        self._readings[scenario] = reading
        self.due.remove(scenario)
        if self.due:
            self._keep(reading)
            return None
        readings = [self._readings[name] for name in self._trials.outputs.scenarios]
        try:
            return Success(out_of_readings(self._problem, self.design, readings))
        except IncompleteResult as slip:
            return Crash(slip)

    def _keep(self, reading: Reading) -> None:
        """Book a scenario that has succeeded. The trial stays pending."""
        if not reading.error and self._trial.id in self._trials.pending:
            self._known = self._known | reading.outputs
            # A journal that cannot be written is reported with the trial's result.
            with contextlib.suppress(JournalError):
                self._trials.receive([replace(self._trial, known=self._known)])


def splits_scenarios(algorithm: Any) -> bool:
    """Return whether a call for each scenario skips none of the user's code."""
    problem = algorithm.problem
    return (
        type(algorithm.evaluator) is Evaluator
        and is_plain_elementwise(problem)
        and type(problem)._evaluate is NamedProblem._evaluate  # noqa: SLF001
    )
