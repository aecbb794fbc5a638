"""Imports point one way, down the list in docs/architecture.md."""

import ast
import sys
from pathlib import Path

import pymoo_spmo

LAYERS = [
    "_cli", "study", "plots", "_panel", "_spmo baselines _parallel", "_algorithm",
    "_run _rescue _display _budget", "_result _options", "_search", "_review", "_targets",
    "_engines acquisition", "_tables _ledger", "_evaluation", "_journal", "_domain _observations",
    "_space _preferences _torch", "_variables _metrics _journal_file _lbfgs _runtime",
    "indicators problems", "_common",
]  # fmt: skip
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
PACKAGE = Path(pymoo_spmo.__file__).parent


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down():
    upward = []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        targets = {parts[1] for parts in imports(path) if parts[0] == "pymoo_spmo"}
        upward += [
            (path.name, t) for t in targets - {layer, "__version__"} if DEPTH[t] <= DEPTH[layer]
        ]
    assert not upward


def test_the_problems_need_only_pymoo_and_numpy():
    used = {parts[0] for path in PACKAGE.glob("problems/*.py") for parts in imports(path)}
    assert used - sys.stdlib_module_names == {"numpy", "pymoo", "pymoo_spmo"}
