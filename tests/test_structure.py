"""The package stays one small path that a stranger can read."""

import ast
import dataclasses
import doctest
import graphlib
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from pymoo.problems import get_problem

import pymoo_spmo
from pymoo_spmo import SPMO
from pymoo_spmo._protocol.options import Options

PACKAGE = Path(pymoo_spmo.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imported_by(path):
    """The package's modules that a file imports anywhere, for types too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module in SOURCES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in names)


def test_imports_form_no_circle():
    graph = {name: set(imported_by(path)) - {name} for name, path in SOURCES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == SOURCES.keys()


@pytest.mark.parametrize(
    "name", [name for name, path in SOURCES.items() if ">>>" in path.read_text(encoding="utf-8")]
)
def test_the_examples_in_the_docstrings(name):
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed


def test_the_signature_names_every_option_with_its_default():
    parameters = inspect.signature(SPMO).parameters.values()
    named = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert named == dataclasses.asdict(Options())
    assert all(f"{name}:" in SPMO.__doc__ for name in named)


def test_a_plain_step_runs_through_few_files_and_calls():
    algorithm = SPMO().setup(get_problem("dtlz2", n_obj=5), termination=("n_eval", 60), seed=1)
    for _ in range(20):
        algorithm.next()
    files, depths = set(), []

    def note(frame, event, _):
        if event == "call" and frame.f_code.co_filename.startswith(str(PACKAGE)):
            files.add(Path(frame.f_code.co_filename).relative_to(PACKAGE).as_posix())
            depth = 0
            while frame:
                code, frame = frame.f_code, frame.f_back
                depth += code.co_filename.startswith(str(PACKAGE)) and "<" not in code.co_name
            depths[-1] = max(depths[-1], depth)

    sys.setprofile(note)
    try:
        for _ in range(11):
            depths.append(0)
            algorithm.next()
    finally:
        sys.setprofile(None)
    assert {"algorithm.py", "nespi.py"} <= files
    assert len(files) <= 40, sorted(files)
    assert sorted(depths)[5] <= 20  # a step that refits a model is deeper


def test_a_plain_run_imports_no_library_that_it_does_not_use():
    script = """if True:
        import sys, numpy as np
        from pymoo.core.problem import ElementwiseProblem
        from pymoo.optimize import minimize
        from pymoo_spmo import SPMO
        class Plain(ElementwiseProblem):
            def _evaluate(self, x, out):
                out["F"] = [np.sum(x**2), np.sum((x - 1) ** 2)]
        minimize(Plain(n_var=2, n_obj=2, xl=0, xu=1), SPMO(n_initial=5), ("n_eval", 8), seed=1)
        print(*sys.modules)"""
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "pymoo_spmo.nespi" in modules
    assert not modules & {"pymoo.problems.single", "pymoo.constraints", "multiprocessing", "pandas"}


def test_importing_the_algorithm_leaves_the_slow_parts_of_scipy_for_later():
    code = "import sys; from pymoo_spmo import SPMO; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "scipy.linalg" in loaded  # `numerics` must find its BLAS loaded
    assert not {"scipy.stats", "scipy.interpolate"} & set(loaded)
