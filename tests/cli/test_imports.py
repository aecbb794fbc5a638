"""Nobody waits for a library that their job does not use."""

import ast
import importlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

import pymoo_spmo

HEAVY = {"numpy", "scipy", "pymoo", "pandas", "matplotlib", "torch", "openpyxl", "pint"}
COMMANDS = """
import contextlib, runpy, sys
for sys.argv[1:] in {}:
    with contextlib.suppress(SystemExit):
        runpy.run_module("pymoo_spmo", run_name="__main__")
"""


def run(script, folder):
    """Return what a script prints in a new process, and the heavy libraries that it imports."""
    script += "\nimport json, sys; print(json.dumps(list(sys.modules)))"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    *lines, modules = printed.splitlines()
    return "\n".join(lines), HEAVY.intersection(json.loads(modules))


def test_help_and_version_import_no_heavy_library(tmp_path):
    lines = [["--version"], ["--help"], ["suggest", "--help"], ["study", "--help"], ["tell"]]
    printed, heavy = run(COMMANDS.format(lines), tmp_path)
    assert pymoo_spmo.__version__ in printed and "--pending" in printed and "--redo" in printed
    assert not heavy


def test_an_example_file_needs_neither_scipy_nor_pymoo(tmp_path):
    printed, heavy = run(COMMANDS.format([["init", "lab.toml"]]), tmp_path)
    assert "Wrote lab.toml" in printed and heavy <= {"numpy"}


def test_a_campaign_on_csv_files_needs_no_library_for_frames_or_plots(tmp_path):
    (tmp_path / "told.csv").write_text("a,b,mass\n0.1,0.7,3\n0.5,0.2,2\n0.9,0.4,4\n")
    lines = [["init", "lab.toml", "--from", "told.csv"], ["tell", "lab.toml", "told.csv"]]
    lines += [["suggest", "lab.toml", "--out", "next.csv"], ["status", "lab.toml"]]
    printed, heavy = run(COMMANDS.format([*lines, ["export", "lab.jsonl"]]), tmp_path)
    assert "Took 3 earlier results" in printed and "proposed_by" in printed
    assert heavy == {"numpy", "scipy", "pymoo"}


def test_names_are_listed_before_their_first_use_and_modules_load_on_it(tmp_path):
    script = "import pymoo_spmo as s; print({*s.__all__} <= {*dir(s)}, hasattr(s, 'SPOM'))"
    assert run(script, tmp_path) == ("True False", set())
    script = "import pymoo_spmo as s; print(s.errors.JournalError is s.JournalError)"
    assert run(script, tmp_path)[0] == "True"


@pytest.mark.parametrize("name", sorted(set(pymoo_spmo.__all__) - {"BoTorchEngine"}))
def test_a_type_checker_sees_the_object_that_a_program_gets(name):
    nodes = ast.walk(ast.parse(Path(pymoo_spmo.__file__).read_text(encoding="utf-8")))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    (home,) = [node.module for node in imports if name in [alias.name for alias in node.names]]
    assert getattr(pymoo_spmo, name) is getattr(importlib.import_module(home), name)
