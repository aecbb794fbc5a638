"""What should not matter does not: the same rows give the same recommendation."""

import copy
import pickle
import re
from random import Random

import declare
from entries import algorithm_of
from judging import check, rows_of
from pymoo.core.variable import Real
from truth import Expression, Number, is_close

from pymoo_spmo import SPMO, load


def recommendation(case, rows, given):
    """The design that a new run recommends from these rows alone."""
    algorithm = SPMO(**declare.options_of(case), initial_data=rows, given=given or None)
    return algorithm.setup(declare.problem_of(case), seed=case.seed).result().design


def from_its_rows(run):
    """The design from a run's rows. A table does not hold the choices."""
    if not hasattr(run, "reference"):
        run.reference = recommendation(run.case, run.result.to_frame(), run.bench.given)
    return run.reference


def assert_same(case, design, other):
    """Assert that two designs are the same, or truly tie in every objective."""
    is_tie = design and other and all(map(is_close, case.losses(design), case.losses(other)))
    assert is_tie or is_close(design, other), f"{design} became {other}."


@check
def survives_an_export(run):
    if not run.case.has("choices"):
        assert_same(run.case, run.result.design, from_its_rows(run))


@check
def survives_a_file(run):
    random = Random(run.case.seed)
    path = "export.xlsx" if random.random() < 0.2 else "export.csv"
    export = run.result.to_excel if path == "export.xlsx" else run.result.to_csv
    export(path, details=random.random() < 0.5)
    assert_same(run.case, from_its_rows(run), recommendation(run.case, path, run.bench.given))


@check
def survives_another_order_of_rows(run):
    rows = run.result.to_frame().sample(frac=1, random_state=run.case.seed, ignore_index=True)
    assert_same(run.case, from_its_rows(run), recommendation(run.case, rows, run.bench.given))


@check
def survives_another_order_of_names(run):
    case, rows = copy.copy(run.case), run.result.to_frame().iloc[:, ::-1]
    if not case.has("plain"):  # A plain problem's names are positions.
        for part in ("variables", "objectives", "limits", "scenarios", "formulas"):
            setattr(case, part, dict(reversed(getattr(case, part).items())))
    assert_same(run.case, from_its_rows(run), recommendation(case, rows, run.bench.given))


@check
def survives_other_units(run):
    case, random = run.case, Random(run.case.seed)
    # Powers of two round nothing. A solver's code stays as it is, and far from the true values.
    sizes = [2.0**-20, 2.0**-10] + [2.0**10, 2.0**20] * (not case.has("sentinel"))
    kept = ("h1", "strain", "gain", "trace", "echo")  # the equality and the arrays
    factors = {
        name: random.choice(sizes) for name in ["x2", *case.measurements] if name not in kept
    }
    rows = run.result.to_frame()
    for name in [name for name in ["x2", *case.columns] if name.split(".")[0] not in kept]:
        values, factor = rows[name].astype(float), factors.get(name.split(".")[0], 1)
        rows[name] = values.where(values == case.failure, values * factor)
    design = recommendation(converted(case, factors), rows, run.bench.given)
    assert_same(case, from_its_rows(run), design and design | {"x2": design["x2"] / factors["x2"]})


def converted(case, factors):
    """The case's declarations, with x2 and the measurements multiplied by these factors."""

    def scaled(name, keys):
        amounts = {"min", "max", "goal", "worst", "target", "tolerance"}
        return {key: v * factors.get(name, 1) if key in amounts else v for key, v in keys.items()}

    def rewritten(expression):
        def in_old_units(match):
            return f"({match[0]} / {factors[match[1]]})" if match[1] in factors else match[0]

        text = re.sub(r"(\w+)(\.\w+)?", in_old_units, expression.text)
        return Expression(text, lambda d: expression.function(d | {"x2": d["x2"] / factors["x2"]}))

    new, keys = copy.copy(case), scaled("x2", case.variables["x2"].keys)
    declared = Real(bounds=(keys["min"], keys["max"])) if case.has("mixed") else None
    new.variables = case.variables | {"x2": Number(keys, declared)}
    new.objectives = {name: scaled(name, keys) for name, keys in case.objectives.items()}
    new.limits = {name: scaled(name, keys) for name, keys in case.limits.items()}
    new.formulas = {name: rewritten(formula) for name, formula in case.formulas.items()}
    new.rules = [rewritten(rule) for rule in case.rules]
    if today := case.options.get("baseline"):
        new.options = case.options | {"baseline": today | {"x2": today["x2"] * factors["x2"]}}
    if case.has("noise_known"):
        new.options = new.options | {"noise": scaled_noise(case, factors)}
    return new


def scaled_noise(case, factors):
    return {name: size * factors.get(name, 1) for name, size in case.options["noise"].items()}


@check
def survives_loading_the_journal(run):
    if declare.has_journal(run.case):
        assert_same(run.case, run.result.design, load(declare.JOURNAL).design)


@check
def survives_a_resume(run):
    case = run.case
    if declare.has_journal(case):
        algorithm = algorithm_of(case, given=run.bench.given or None)
        problem = declare.problem_of(case, None if case.has("command_line") else run.bench.solver)
        result = algorithm.setup(problem, termination=declare.termination_of(case)).result()
        assert len(result.pop) == len(run.result.pop), f"It has {len(result.pop)} evaluations."
        assert_same(case, run.result.design, result.design)


@check
def survives_a_pickle(run):
    if run.case.has("command_line"):  # The other results hold functions that cannot be pickled.
        assert_same(run.case, run.result.design, pickle.loads(pickle.dumps(run.result)).design)


@check
def a_kill_changes_no_point(run):
    case = run.case
    # The ambient values move on, and the user of a resumed run makes choices at other times.
    is_repeatable = not case.has("ambient", "workers", "choices")
    if run.unbroken is not None and is_repeatable:
        pairs = zip(rows_of(case, run.unbroken), rows_of(case, run.result))
        for number, ((design, _), (other, _)) in enumerate(pairs):
            assert design == other, f"Evaluation {number} was {design}, and became {other}."
