"""The examples, and the Python snippets of the README and the manual, run as written."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "problems" / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
SNIPPET = re.compile(r"(?<!<!-- needs a cluster -->\n)```python\n(.*?)```", re.DOTALL)
PRINTS = {
    "ask_tell": "Recommended design of 40",
    "botorch_loop": "after 17 evaluations",
    "calibration": r"(?s)convection += 0\.0(29|30).*low +high",
    "car_side_impact": "weight counts double",
    "external_program": "at most 120: met",
    "lab_spreadsheet": "1 correction: id 2",
    "many_workers": "Recommended design of 60",
    "noisy_car_cab": "F_predicted",
    "own_acquisition": "Recommended design of 40",
    "own_surrogate": "Points from the RBF model: [1-9]",
    "quickstart": "Saved convergence.png",
    "template": "material",
    "versus_nsga3_moead": "(?s)SPMO .*NSGA-III .*MOEA/D ",
}
# What precedes the distance that an example reaches, and the least that its problem allows.
CAR, INVERTED_DTLZ2 = 0.709, math.sqrt(5) - 1
NEARS = {
    "botorch_loop": ("after 17 evaluations: ", 1),
    "own_acquisition": ("(score ", CAR),
    "own_surrogate": ("(score ", CAR),
    "quickstart": ("(score ", INVERTED_DTLZ2),
}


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
    printed = python(script, tmp_path)
    assert re.search(PRINTS[script.stem], printed)
    if script.stem in NEARS:
        label, least = NEARS[script.stem]
        assert least <= float(re.search(re.escape(label) + r"([\d.]+)", printed)[1]) < 1.1 * least
    if script.stem == "versus_nsga3_moead":
        ours, *others = map(float, re.findall(r"log distance ([\d.]+)", printed))
        assert ours < min(others)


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
