"""Take up a run from its journal, and say what the user has changed since it was written."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from pymoo_spmo._problem.outputs import COUNTS, Outputs
from pymoo_spmo._problem.spec import Record
from pymoo_spmo._space.space import Space
from pymoo_spmo._space.variables import kind_of
from pymoo_spmo._space.variables.base import MOST_LISTED
from pymoo_spmo._support.values import listed, lookalike
from pymoo_spmo._trials.journal import VERSION, Contents, Description, Journal, read_contents
from pymoo_spmo._trials.journal_file import JournalFile
from pymoo_spmo._trials.observations import Observations
from pymoo_spmo._trials.trials import Trials
from pymoo_spmo.errors import JournalError

# The keys of a variable's record that follow from its other keys, so that no message names them.
_DERIVED = ("kind", "values", "ordered", "descriptors", "properties")
_OUTPUT_KEYS = ("direction", "worst", "over", "target", "tolerance", "max", "min", "chance")
_OPTIONS = ("weights", "metric", "noise", "known_constraints", "penalty", "n_designs", "baseline")
EDITED = "its code was edited, or data that it reads, so a control evaluation comes first"


class AnotherProblem(Exception):
    """A journal's evaluations cannot serve this problem. The text says what differs."""


class Changes(NamedTuple):
    """What the user has changed since a journal was written, as a phrase for each change.

    Attributes:
        of_code: Changes of the problem's name or code, which leave the search as it is.
        of_terms: Changes of the variables, outputs or preferences, after which it starts afresh.
    """

    of_code: list[str]
    of_terms: list[str]


def resume(
    file: JournalFile, space: Space, outputs: Outputs, description: Description
) -> tuple[Trials, Contents | None, Changes]:
    """Return a journal's trials, its contents if it has any, and what has changed since.

    Nothing is written, and the trials are not yet connected to the journal.
    """
    if (contents := read_contents(file)) is None:
        return replayed(None, space, outputs), None, Changes([], [])
    try:
        with contents.damage("The description"):
            changes = _changes(contents.description, description)
    except AnotherProblem as error:
        raise JournalError(
            f"The journal {file.path} belongs to another problem: {error}. Give this one a journal "
            "of its own. If the old evaluations do hold for it, pass them as initial_data: the old "
            "journal if the variables are the same, or else a table with the new columns added, "
            "from `pymoo-spmo export JOURNAL` or pymoo_spmo.load(path).to_csv(..)."
        ) from None
    return replayed(contents, space, outputs), contents, changes


def replayed(contents: Contents | None, space: Space, outputs: Outputs) -> Trials:
    """Return the trials that a journal's events lead to."""
    space, events = contents.read(space, outputs) if contents else (space, [])
    trials = Trials(Observations(space, outputs))
    trials.replay(events)
    return trials


def record_description(
    journal: Journal,
    stored: Contents | None,
    entropy: int,
    description: Description,
    changes: Changes,
) -> None:
    """Write the header of a new journal, or note in an old one that its description has changed."""
    if stored is None:
        journal.begin(entropy, description)
    elif stored.description != description:
        # New terms go in with their restart. Merely opening an older format leaves it as it is.
        journal.describe(description, now=bool(changes.of_code and not changes.of_terms))
    elif stored.version < VERSION:
        journal.describe({}, now=False)


def check_shape(old: Record, new: Record) -> None:
    """Raise `AnotherProblem` unless evaluations of the old problem can be read for the new one."""
    if ("outputs" in old) != ("outputs" in new):
        raise AnotherProblem("only one of the two is a NamedProblem")
    old, new = _indexed(old), _indexed(new)
    theirs, ours = (dict.fromkeys([*each["outputs"], *each["measurements"]]) for each in (old, new))
    if ours and not any(lookalike(name, theirs) for name in ours):  # one may have been misspelt
        raise AnotherProblem(f"its outputs are {listed(theirs)}, and these {listed(ours)}")
    for key in COUNTS:
        if not ours and old[key] != new[key]:
            raise AnotherProblem(f"its {key} is {old[key]!r}, and this one's is {new[key]!r}")
    _check_variables(old["variables"], new["variables"])
    formulas = old["formulas"] | new["formulas"]  # a formula may convert a unit
    measured = {name: each for name, each in old["outputs"].items() if name not in formulas}
    _check_units(old["variables"] | measured, new["variables"] | new["outputs"])
    for name, settings in old["scenarios"].items():
        if new["scenarios"].get(name, settings) != settings:
            raise AnotherProblem(
                f"its scenario {name} has {settings}, and this one's has {new['scenarios'][name]}. "
                "Under a new name, a scenario leaves the earlier values of the others in use"
            )


def _indexed(problem: Record) -> Record:
    """Return a problem's record with its optional keys, and its variables and outputs by name.

    The records of an objective and of the limits on it are merged.
    """
    indexed: Record = {"rules": [], "formulas": {}, "scenarios": {}, "measurements": []} | problem
    for key in ("variables", "outputs"):
        merged = indexed[key] = Record()
        for record in problem.get(key, ()):
            merged[record["name"]] = merged.get(record["name"], {}) | record
    return indexed


def _check_variables(theirs: dict[str, Record], ours: dict[str, Record]) -> None:
    if added := ours.keys() - theirs.keys():
        raise AnotherProblem(f"its variables lack {listed(sorted(added))}")
    if dropped := theirs.keys() - ours.keys():
        raise AnotherProblem(
            f"its variables include {listed(sorted(dropped))}, which equal bounds would hold fixed"
        )
    for name, variable in theirs.items():
        if conflict := kind_of(ours[name]).conflict(variable, ours[name]):
            raise AnotherProblem(f"its variable {name} {conflict}")
        if "when" in variable and "when" not in ours[name]:
            raise AnotherProblem(f"its variable {name} exists only where {variable['when']}")


def _check_units(theirs: dict[str, Record], ours: dict[str, Record]) -> None:
    """Refuse another unit, which would relabel the earlier values. One may be added or dropped."""
    for name, record in theirs.items():
        before, after = record.get("unit"), ours.get(name, {}).get("unit")
        if before and after and before != after:
            raise AnotherProblem(
                f"its {name} is in {before}, and this one's is in {after}. Put {before} back, or "
                "convert the values in an exported table. If only the label was wrong, resume once "
                "without a unit, and then give the new one"
            )


def _changes(old: Description, new: Description) -> Changes:
    """Return what differs between two descriptions, or raise `AnotherProblem`."""
    check_shape(old["problem"], new["problem"])
    terms = list(_changes_of_problem(_indexed(old["problem"]), _indexed(new["problem"])))
    if "preferences" in old:  # a journal of version 1 has none
        terms += _changes_of_preferences(old["preferences"], new["preferences"])
    return Changes(_changes_of_code(old["problem"], new["problem"]), terms)


def _changes_of_code(old: Record, new: Record) -> list[str]:
    """Return a renaming or an edit of the problem's code. Both at once make another problem."""
    renamed = [
        f"its {key} went from {old[key]!r} to {new[key]!r}"
        for key in ("name", "functions")
        if old.get(key) and new.get(key) and old[key] != new[key]
    ]
    # A digest starts with Python's version, and can be compared only within that.
    theirs, ours = (problem.get("code", ":").split(":") for problem in (old, new))
    is_edited = theirs[0] == ours[0] and theirs != ours
    is_same_class = "class" in old and old["class"] == new["class"]
    # One class tells its settings apart by `name()`.
    if renamed and (is_edited or (is_same_class and old["name"] != new["name"])):
        raise AnotherProblem(renamed[0])
    return [EDITED] if is_edited else renamed


def _changes_of_problem(old: Record, new: Record) -> Iterator[str]:
    """Yield the changes of the variables, rules, outputs, formulas and scenarios."""
    for name, ours in new["variables"].items():
        theirs = old["variables"][name]
        keys = [key for key in theirs | ours if key not in _DERIVED]
        found = _differences(name, theirs, ours, keys)
        yield from found or _differences(name, theirs, ours, ["kind"])
    if old.get("orders") != new.get("orders"):
        yield f"its points are {'now' if new.get('orders') else 'no longer'} taken as permutations"
    yield from _dropped_and_added("rule", *(list(map(repr, each["rules"])) for each in (old, new)))
    for name in old["outputs"] | new["outputs"]:
        theirs, ours = old["outputs"].get(name, {}), new["outputs"].get(name, {})
        keys = [*_OUTPUT_KEYS, "unit", "match"] if theirs and ours else [*_OUTPUT_KEYS]
        yield from _differences(name, theirs, ours, keys)
    for name in old["formulas"] | new["formulas"]:
        if (before := old["formulas"].get(name)) != (after := new["formulas"].get(name)):
            yield _difference(name, "formula", before, after)
    if old.get("curves") != new.get("curves"):
        yield "the curves have other axes"
    yield from _dropped_and_added("scenario", [*old["scenarios"]], [*new["scenarios"]])


def _changes_of_preferences(old: Record, new: Record) -> Iterator[str]:
    words = {"utopian": "goal" if new["goals"] else "utopian value", "scale": "scale"}
    for key, word in words.items():
        for name, value in new[key].items():
            if old[key].get(name, value) != value:
                yield _difference(name, word, old[key][name], value)
    # A default that the user has left alone is no change of theirs.
    was_default = old.get("metric_assumed", old["metric"] == "distance")
    for key in _OPTIONS:
        if key == "metric" and was_default and new["metric_assumed"]:
            continue
        if (before := _text(old.get(key))) != (after := _text(new.get(key))):
            yield f"{key} went from {before} to {after}"


def _dropped_and_added(noun: str, old: list[str], new: list[str]) -> Iterator[str]:
    yield from (f"the {noun} {name} was dropped" for name in old if name not in new)
    yield from (f"the {noun} {name} was added" for name in new if name not in old)


def _differences(name: str, old: Record, new: Record, keys: Iterable[str]) -> list[str]:
    """Return a phrase for each of these keys that differs between two records of one name."""
    differing = (key for key in keys if old.get(key) != new.get(key))
    return [_difference(name, key, old.get(key), new.get(key)) for key in differing]


def _difference(name: str, key: str, before: Any, after: Any) -> str:
    if key in ("checksum", "match"):
        return f"{name} has {'other data' if key == 'match' else 'another catalogue'}"
    if key == "options" and before and after and set(before) != set(after):
        moves = {"gained": (after, set(before)), "lost": (before, set(after))}
        moved = {verb: [o for o in own if o not in others] for verb, (own, others) in moves.items()}
        said = (f"{verb} {listed(options)}" for verb, options in moved.items() if options)
        return f"the options of {name} {' and '.join(said)}"
    return f"the {key} of {name} went from {_text(before)} to {_text(after)}"


def _text(value: Any) -> str:
    """Return a value of a record as a message shows it."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return f"[{listed(map(_text, items), most=MOST_LISTED)}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "none" if value is None else str(value)
