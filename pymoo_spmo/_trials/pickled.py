"""The trials of a run as plain records, for pickles. `_support.pickling` holds their version."""

from typing import Any

import numpy as np

from pymoo_spmo._migration import records
from pymoo_spmo._problem.spec import Record, Spec
from pymoo_spmo._trials.journal import Journal
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo._trials.observations import Evaluation, Judgement, Observations, Trial, Unfinished
from pymoo_spmo._trials.trials import Trials

_PLAIN: tuple[str, ...] = ("is_revised", "steps", "others", "judged_at", "state")  # of `Trials`
_PLAIN += ("next_id", "n_eval", "digest", "earlier_code")


def _trial_from(record: Record) -> Trial | Evaluation:
    return Evaluation(**record) if "values" in record else Trial(**record)


def observations_record(observations: Observations) -> Record:
    """Return the record of some observations, with their problem's specification."""
    outputs = observations.outputs
    return {
        "spec": Spec(observations.space, outputs).record(),
        "noise": outputs.noise[outputs.objectives].tolist(),
        "evaluations": list(map(vars, observations.evaluations)),
        "individuals": observations.individuals,  # the user may have set keys on them
    }


def observations_from(record: Record) -> Observations:
    """Return the observations of a record of any release."""
    record = records.observations(record)
    space, outputs = Spec.from_record(record["spec"])
    empty = Observations(space, outputs.with_noise(np.array(record["noise"])))
    evaluations = [Evaluation(**each) for each in record["evaluations"]]
    return empty.with_individuals(evaluations, record["individuals"])


def unfinished_record(unfinished: Unfinished) -> list[Any]:
    """Return the record of the trials that are pending, cancelled or retracted."""
    return [(status, vars(trial)) for status, trial in unfinished]


def unfinished_from(record: list[Any]) -> Unfinished:
    """Return the pending, cancelled and retracted trials of a record, each with its status."""
    return [(status, _trial_from(each)) for status, each in record]


def judgements_record(judgements: tuple[Judgement, ...]) -> list[Record]:
    """Return the record of the user's choices between designs."""
    return list(map(vars, judgements))


def judgements_from(record: list[Record]) -> tuple[Judgement, ...]:
    """Return the user's choices between designs from their record."""
    return tuple(Judgement(**each) for each in record)


def trials_record(trials: Trials) -> Record:
    """Return the record of a run's trials, with the place in its journal."""
    return {key: getattr(trials, key) for key in _PLAIN} | {
        "observations": observations_record(trials.observations),
        "journal": trials.journal and trials.journal.file.to_record(),
        "held_back": trials.journal and trials.journal.held_back,
        "pending": list(map(vars, trials.pending.values())),
        "arrived": list(map(vars, trials.arrived.values())),
        "withdrawn": unfinished_record([u for u in trials.unfinished() if u[0] != "pending"]),
        "superseded": [vars(old) for each in trials.superseded.values() for old in each],
        "choices": judgements_record(trials.judgements),
    }


def trials_from(record: Record) -> Trials:
    """Return the trials of a record of any release."""
    record = records.trials(record)
    trials = Trials(observations_from(record["observations"]))
    vars(trials).update({key: record[key] for key in _PLAIN})
    if record["journal"]:
        file = JournalFile.from_record(record["journal"])
        trials.journal = Journal(file, trials.space, trials.outputs)
        trials.journal.held_back = list(record["held_back"])
    trials.pending = {each["id"]: Trial(**each) for each in record["pending"]}
    trials.arrived = {each["id"]: Evaluation(**each) for each in record["arrived"]}
    for status, trial in unfinished_from(record["withdrawn"]):
        getattr(trials, status)[trial.id] = trial
    for old in record["superseded"]:
        trials.superseded.setdefault(old["id"], []).append(_trial_from(old))
    trials.judgements = judgements_from(record["choices"])
    return trials
