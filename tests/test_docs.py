"""The examples, and the Python snippets of the README and the manual, run as written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "problems" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SNIPPET = re.compile(r"(?<!<!-- needs a cluster -->\n)```python\n(.*?)```", re.DOTALL)
PRINTS = {
    "ask_tell": "Recommended design of 40", "botorch_loop": "after 17 evaluations: 1.0",
    "car_side_impact": "weight counts double", "many_workers": "Recommended design of 60",
    "external_program": "at most 120: met", "lab_spreadsheet": "1 correction: id 2",
    "own_acquisition": "(score 0.709", "own_surrogate": "(score 0.709",
    "noisy_car_cab": "F_predicted", "quickstart": "(score 1.236", "template": "material",
    "versus_nsga3_moead": "SPMO      log distance 0.2119",
}  # fmt: skip


def python(script, folder):
    done = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "SPMOWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "script",
    [*sorted(ROOT.glob("examples/*.py")), ROOT / "problems" / "template.py"],
    ids=lambda p: p.stem,
)
def test_examples(script, tmp_path):
    assert PRINTS[script.stem] in python(script, tmp_path)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if SNIPPET.search(p.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_snippets(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(SNIPPET.findall(page.read_text("utf-8"))), "utf-8")
    assert python("page.py", tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert not [link for link in links if not (page.parent / link).exists()]
