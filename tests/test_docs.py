"""The examples, and the Python snippets of the README and the manual, run as written."""

import math
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from pymoo_spmo._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    ROOT / "problems" / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
SNIPPET = re.compile(r"```python\n(.*?)```", re.DOTALL)
CAMPAIGNS = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / "docs" / "campaign.md").read_text("utf-8"))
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


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_to_a_heading_find_it(page):
    links = re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text("utf-8"))
    assert not [
        (f, name) for f, name in links if name not in anchors(page.parent / f if f else page)
    ]


def test_the_campaign_page_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("paint.toml").write_text(CAMPAIGNS[0], "utf-8")
    page = (ROOT / "docs" / "campaign.md").read_text("utf-8")
    suggest, tell = re.findall(r"(?m)^\$ pymoo-spmo (.*)\n((?:[^$`].*\n)*)", page)[:2]

    def check(command, shown):
        assert not main(command.split())
        printed = capsys.readouterr()
        assert printed.out + printed.err == shown

    check(*suggest)
    book = openpyxl.load_workbook("lab.xlsx")
    for number, row in enumerate(book.active["F2:H7"]):
        for cell, value in zip(row, (70, 60, 500)):
            cell.value = value + number
    book.save("lab.xlsx")
    check(*tell)


def test_the_campaign_page_s_further_keys_give_the_columns_that_it_names(tmp_path, capsys):
    (tmp_path / "dye.toml").write_text(CAMPAIGNS[1], "utf-8")
    (tmp_path / "ligands.csv").write_text("name,angle\na,110\nb,130\nc,170\n")
    assert not main(["suggest", str(tmp_path / "dye.toml"), "-n", "2", "--given", "humidity=55"])
    header = capsys.readouterr().out.splitlines()[0].split(",")
    assert set(header[-4:]) == {"pH.fresh", "pH.aged", "colour.fresh", "colour.aged"}
