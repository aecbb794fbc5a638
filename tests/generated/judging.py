"""What must be true of every finished run, by the true function. Each check is one function."""

import json
import math
import re
from typing import NamedTuple

from bench import cells_of, design_in
from entries import command
from truth import is_close, loss

CHECKS = []


def check(function):
    CHECKS.append(function)
    return function


class Claim(NamedTuple):
    """The chance that a result promises for its design, and the true share of parts that hold."""

    kind: str
    promised: float | None
    true: float


def printed(result):
    """The value and the remarks that the printed result has for each variable and output."""
    lines = re.findall(r"^  (\S+) += (\S+)(.*)$", str(result), re.MULTILINE)
    return {name: (value, remarks) for name, value, remarks in lines}


def called_met(case, result):
    """The names of the limits that the result calls met."""
    return [name for name in case.limits if result.verdicts[name].status == "met"]


def claims(run):
    """Yield what a result claims under noise, scatter or an ambient value. Only rates judge it."""
    case, result = run.case, run.result
    if case.is_exact or result.design is None or not case.limits:
        return
    shares = case.shares_holding(result.design)
    yield Claim("recommended", None, shares["all"])
    yield Claim("given a chance", result.chance, shares["all"])
    if len(called_met(case, result)) == len(case.limits):
        name = min(case.limits, key=shares.get)
        yield Claim("called met", case.limits[name].get("chance", 0.95), shares[name])


def rows_of(case, result):
    """The design and the cells of each evaluation in a result."""
    return [(design_in(case, row), row) for row in result.to_frame().to_dict("records")]


@check
def asks_only_what_is_allowed(run):
    for batch in run.bench.batches:
        for design in batch:
            assert run.case.allows(design), design
        for name, variable in run.case.variables.items():
            if variable.keys.get("per_batch"):
                assert len({design[name] for design in batch}) == 1, batch


@check
def spends_its_budget(run):
    case = run.case
    designs = [design for design, _ in rows_of(case, run.result)][case.n_earlier :]
    if case.cost is None:
        assert len(designs) == case.budget, f"{len(designs)} evaluations of {case.budget}"
        return
    keys = case.variables["mesh"].keys
    spent = sum(keys["cost"][keys["levels"].index(design["mesh"])] for design in designs)
    assert case.cost - keys["cost"][-1] < spent <= case.cost, f"{spent} spent of {case.cost}"


@check
def keeps_each_reading_at_its_point(run):
    rows = rows_of(run.case, run.result)
    for design, values in run.bench.readings:
        here = [cells for other, cells in rows if is_close(design, other)]
        assert here, f"No row has {design}."
        assert any(
            all(is_close(cells[name], value) for name, value in values.items()) for cells in here
        ), f"{values} became {here}."
    for design, _ in rows:
        assert any(is_close(design, r.design) for r in run.bench.readings), f"{design} was not run."


@check
def the_design_is_allowed(run):
    for design in run.result.designs:
        assert run.case.allows(design), design
        assert (run.case.real | run.bench.given).items() <= design.items(), design


@check
def the_design_does_not_fail(run):
    for design in run.result.designs:
        assert not run.case.fails(run.case.places(design)), run.result.outputs


@check
def prints_what_it_returns(run):
    if run.result.design is None:
        return
    values = cells_of(run.case, run.result.design) | run.result.outputs
    for name, (text, _) in printed(run.result).items():
        # A variable that is nearly 0 is printed as 0.
        if isinstance(values[name], float):
            slack = 1e-5 * max(abs(values[name]), text == "0" and name in run.case.variables)
            assert abs(float(text) - values[name]) <= slack, f"{name} = {text}"


@check
def status_shows_the_same_design(run):
    if run.case.has("command_line"):
        design = json.loads(command("status", "--json"))["design"]
        assert is_close(design, run.result.design), f"{design}, and not {run.result.design}"


def exact_designs(run):
    """The designs of a run in which one evaluation settles everything, but for any that fails."""
    designs = run.result.designs if run.case.is_exact else []
    return [] if any(run.case.fails(run.case.places(each)) for each in designs) else designs


@check
def evaluating_again_gives_the_outputs(run):
    case, outputs = run.case, run.result.outputs
    for design in exact_designs(run)[:1]:
        true = case.outputs(design)
        for name, value in zip(case.columns, (v for n in case.measurements for v in true[n])):
            assert is_close(outputs[name], value), f"{name} is {value}, and not {outputs[name]}."
        for name, keys in case.objectives.items():
            shown, right = loss(keys, [outputs[name]]), loss(keys, true[name])
            assert math.isclose(shown, right, rel_tol=1e-6), f"{name} is not {outputs[name]}."


@check
def the_design_keeps_its_limits(run):
    for design in exact_designs(run):
        assert not run.case.broken_limits(design), run.case.outputs(design)


@check
def calls_met_what_is_met(run):
    case = run.case
    for design in exact_designs(run)[:1]:
        assert called_met(case, run.result) == list(case.limits), str(run.result)
        assert run.result.chance == 1, run.result.chance
        for (name, keys), true in zip(case.objectives.items(), case.losses(design)):
            if said := re.search(r"(?:goal|target) [^:]*: (\w+)", printed(run.result)[name][1]):
                goal = loss(keys, [keys.get("goal", keys.get("target"))])
                assert said[1] == ("met" if true <= goal else "missed"), f"{name}, {said[0]}"


def feasible_designs(run):
    return [design for design, _ in rows_of(run.case, run.result) if run.case.is_feasible(design)]


@check
def recommends_if_a_design_is_feasible(run):
    if run.case.is_exact and run.result.design is None:
        assert not feasible_designs(run), run.result.message


@check
def no_evaluation_dominates_the_design(run):
    for design in exact_designs(run):
        own = run.case.losses(design)
        for other in feasible_designs(run):
            pairs = [(a, b) for a, b in zip(run.case.losses(other), own) if not is_close(a, b)]
            assert not (pairs and all(a < b for a, b in pairs)), f"{other} dominates {design}."


@check
def is_no_worse_than_its_baseline(run):
    case, given = run.case, run.case.options.get("baseline")
    for design in exact_designs(run) if given else []:
        today = {name: design[name] for name in case.given | case.real} | given
        if case.is_feasible(today) and not case.fails(case.places(today)):
            pairs = zip(case.losses(design), case.losses(today))
            assert all(a <= b or is_close(a, b) for a, b in pairs), f"{design} loses to {today}."
