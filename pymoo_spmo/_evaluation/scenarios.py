"""Scenarios: one evaluation as a call for each, so that they run side by side and none is lost."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator

from pymoo_spmo._evaluation.runners import as_trial, is_plain_elementwise
from pymoo_spmo._evaluation.workers import Crash, Outcome, Success
from pymoo_spmo._problem.job import JobError, Ticket
from pymoo_spmo._problem.named import NamedProblem, out_of_readings, read_scenario
from pymoo_spmo._problem.scenarios import Reading, failed_reading
from pymoo_spmo._trials.admission import admit
from pymoo_spmo._trials.observations import Out, Trial
from pymoo_spmo._trials.rows import Delivery, Entrance, Row
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.errors import IncompleteResult, JournalError


@dataclass(frozen=True)
class Task:
    """One scenario of one trial, as a worker gets it."""

    ticket: Ticket
    scenario: str
    design: dict[str, Any]


@dataclass
class ScenarioCall:
    """The function that a worker calls for a `Task`."""

    problem: NamedProblem

    def __call__(self, task: Task) -> Out:
        with as_trial(task.ticket):
            outputs, error, is_slip = read_scenario(self.problem, task.design, task.scenario)
        # Side by side, so that one which cannot be pickled does not take the others with it.
        return {f"output {key}": value for key, value in outputs.items()} | {
            "error": error,
            "is_slip": is_slip,
        }


class ScenarioRuns:
    """Collects the readings of one trial. Those that came before an interruption are kept.

    Attributes:
        tasks: For `ScenarioCall`: one for each scenario that is still to be run.
    """

    def __init__(
        self, problem: NamedProblem, trials: Trials, trial: Trial, skips: bool, ticket: Ticket
    ) -> None:
        self._problem, self._trials, self._trial, self._skips = problem, trials, trial, skips
        self._outputs = outputs = trials.outputs
        is_unmoved = np.array_equal(trials.pending[trial.id].codes, trial.codes)
        known = trial.known if is_unmoved else {}
        self._readings: dict[str, Reading] = {}
        for scenario in outputs.scenarios:
            own = {key: value for key, value in known.items() if key.endswith(f".{scenario}")}
            needed = [f"{name}.{scenario}" for name in outputs.measured_in(scenario)]
            if own and all(isinstance(own.get(key), float | np.ndarray) for key in needed):
                self._readings[scenario] = Reading(own)
        due = [name for name in outputs.scenarios if name not in self._readings]
        due = due or list(outputs.scenarios)[:1]  # it takes a result to end the trial
        self._design = trials.space.by_name(trial.codes)
        self.tasks = [Task(ticket, name, self._design) for name in due]
        self._n_left = len(self.tasks)

    def add(self, scenario: str, outcome: Outcome) -> Outcome | None:
        """Take one scenario's outcome.

        Return the whole trial's once there is one, and else None.
        """
        if isinstance(outcome, Crash) and (not self._skips or isinstance(outcome.error, JobError)):
            return outcome
        self._readings[scenario] = self._reading(scenario, outcome)
        self._n_left -= 1
        if self._n_left:
            self._keep()
            return None
        readings = [self._readings[name] for name in self._outputs.scenarios]
        try:
            return Success(out_of_readings(self._problem, self._design, readings))
        except IncompleteResult as slip:
            return Crash(slip)

    def _reading(self, scenario: str, outcome: Outcome) -> Reading:
        if isinstance(outcome, Crash):
            return failed_reading(self._outputs, scenario, repr(outcome.error))
        out = dict(outcome.out)
        error, is_slip = out.pop("error"), out.pop("is_slip")
        return Reading({key.removeprefix("output "): v for key, v in out.items()}, error, is_slip)

    def _keep(self) -> None:
        """Book the scenarios that have succeeded. The trial stays pending."""
        done = [reading.outputs for reading in self._readings.values() if not reading.error]
        told = {key: value for outputs in done for key, value in outputs.items()}
        awaited = tuple(key for key in self._outputs.columns if key not in told)
        row = Row.of_outputs(
            told,
            self._outputs,
            self._trial.codes,
            id=self._trial.id,
            awaited=awaited or tuple(self._outputs.scenarios),
        )
        delivery = Delivery([row], "", self._trials.space, Entrance.TABLE, overwrite=True)
        (decision,) = admit(self._trials, delivery)
        if decision.record:
            # A journal that cannot be written is reported with the trial's result.
            with contextlib.suppress(JournalError):
                self._trials.receive([decision.record])


def splits_scenarios(algorithm: Any) -> bool:
    """Return whether a call for each scenario skips none of the user's code."""
    problem = algorithm.problem
    return (
        type(algorithm.evaluator) is Evaluator
        and is_plain_elementwise(problem)
        and type(problem)._evaluate is NamedProblem._evaluate  # noqa: SLF001
    )
