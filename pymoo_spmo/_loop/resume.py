"""Take up a run from its journal, whatever the user has changed since."""

from typing import Any

from pymoo_spmo._journal.changes import AnotherProblem, Changes, compare
from pymoo_spmo._journal.description import describe_preferences, describe_problem
from pymoo_spmo._journal.file import JournalFile
from pymoo_spmo._journal.records import Contents, Description, Journal, read_contents
from pymoo_spmo._loop.intake import outside_text
from pymoo_spmo._loop.notices import Notices
from pymoo_spmo._models.assessment import Settings
from pymoo_spmo._objectives.outputs import Outputs
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.checks import listed
from pymoo_spmo._support.plain import plain_copy
from pymoo_spmo._trials.observations import Observations
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.errors import JournalError

_MOST_CHANGES = 12  # in one message


def describe(problem: Any, space: Space, outputs: Outputs, settings: Settings) -> Description:
    has_known = settings.known_constraints is not None
    described = {
        "problem": describe_problem(problem, space, outputs),
        "preferences": describe_preferences(settings.preferences, outputs, has_known),
    }
    if settings.penalty is not None:
        described["preferences"]["penalty"] = settings.penalty
    if settings.n_designs > 1:
        described["preferences"]["n_designs"] = settings.n_designs
    return dict(plain_copy(described))


def record_description(
    journal: Journal,
    stored: Contents | None,
    entropy: int,
    description: Description,
    changes: Changes,
) -> None:
    if stored is None:
        journal.begin(entropy, description)
        return
    journal.version = stored.version
    if stored.description != description:
        # New terms go in with their restart. Merely opening an older format leaves it as it is.
        journal.describe(description, now=bool(changes.of_code and not changes.of_terms))


def resume(
    file: JournalFile, space: Space, outputs: Outputs, description: Description
) -> tuple[Trials, Contents | None, Changes]:
    """The trials so far, without their journal. Nothing is written."""
    if (contents := read_contents(file)) is None:
        return Trials(Observations(space, outputs)), None, Changes([], [])
    try:
        with contents.damage("The description"):
            changes = compare(contents.description, description)
    except AnotherProblem as error:
        raise JournalError(
            f"The journal {file.path} belongs to another problem: {error}. Give this one a journal "
            "of its own. If the old evaluations do hold for it, pass them as initial_data: the old "
            "journal if the variables are the same, or else a table with the new columns added, "
            "from `pymoo-spmo export JOURNAL` or pymoo_spmo.load(path).to_csv(..)."
        ) from None
    space, events = contents.read(space, outputs)
    trials = Trials(Observations(space, outputs))
    trials.replay(events)
    return trials, contents, changes


def follow_changes(trials: Trials, notices: Notices, changes: Changes, path: object) -> None:
    """Set aside what no longer holds, and say so."""
    observations, said = trials.everything(), [*changes.of_terms, *changes.of_code]
    if not said:
        return
    space, remarks = observations.space, []
    if changes.of_terms:
        trials.restart()
        pending = list(trials.pending.values())
        barred = [trial for trial in pending if not space.contains(trial.codes[None])[0]]
        trials.cancel(*(trial.id for trial in barred))
        remarks.append(outside_text(space, observations.codes, "earlier"))
        remarks.append(_unrecorded_text(observations))
        if barred:
            remarks.append(
                f"The pending points with id {listed(trial.id for trial in barred)} are cancelled. "
                "Their results can still be told."
            )
    text = (
        f"The journal {path} was written for other settings: {listed(said, '; ', _MOST_CHANGES)}. "
        f"The run goes on with the new ones, and with its {len(observations)} evaluations."
    )
    notices.warn("changed", " ".join(filter(None, [text, *remarks])))


def _unrecorded_text(observations: Observations) -> str | None:
    outputs = observations.outputs
    rows = [evaluation.told(outputs) for evaluation in observations.evaluations]
    lacking = [name for name in outputs.columns if any(name not in row for row in rows)]
    if not lacking:
        return None
    count = sum(not row.keys() >= set(lacking) for row in rows)
    return (
        f"{count} of them lack {' or '.join(lacking)}, and are not recommended until that is told."
    )
