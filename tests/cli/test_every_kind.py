"""One campaign with every kind of variable, from its TOML file to its report."""

import io
import json

import pandas as pd
import pytest

from pymoo_spmo import load

CAMPAIGN = """
budget = { cost = 400 }
rules = ["ligand.price <= 40", "not (solvent == 'water' and oven > 100)"]

[variables]
ligand = { catalogue = "ligands.csv" }
solvent = { options = ["water", "DMF"] }
buffer = { min = 0.1, max = 1, when = "solvent == 'water'" }
oven = { levels = [60, 80, 120], per_batch = true }
order = { permutation = ["acid", "base", "salt"] }
humidity = { min = 20, max = 90, ambient = true, unit = "%" }
site = { options = ["pilot", "plant"], ambient = true }
scale = { levels = ["vial", "flask"], cost = [2, 10] }

[formulas]
cost = "ligand.price + 20 * buffer + oven / 10"

[objectives]
yield = { direction = "maximize", goal = 100, worst = 0 }
cost = { direction = "minimize", goal = 0, worst = 80 }

[spmo]
seed = 1
"""
ANGLES = {"=PPh3": 145, "007": 160, "XPhos": 175, "dear": 170, "PCy3": 130}
PRICES = dict(zip(ANGLES, [5, 20, 35, 90, 10]))
GIVEN = ["--given", "humidity=55", "--given", "site=plant"]


def measure(row):
    loss = abs(ANGLES[str(row["ligand"]).lstrip("'")] - 170) + 10 * row["order"].index("base") / 14
    return (
        95 - loss - abs(row["oven"] - 80) / 4 - row["humidity"] / 10 - 3 * (row["scale"] == "vial")
    )


@pytest.fixture
def lab(shell, tmp_path, monkeypatch):
    shell.file.write_text(CAMPAIGN)
    table = pd.DataFrame({"angle": ANGLES, "price": PRICES})
    table.rename_axis("name").to_csv(tmp_path / "ligands.csv")
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    return shell


def test_a_campaign_from_the_first_sheet_to_the_report(lab, tmp_path):
    for day in range(5):
        lab("suggest", "-n", 6, "--out", sheet := tmp_path / f"{day}.xlsx", *GIVEN)
        table = pd.read_excel(sheet, dtype={"ligand": str})
        assert table["oven"].nunique() == 1
        assert set(zip(table["humidity"], table["site"])) == {(55, "plant")}
        assert (table["buffer"].isna() == (table["solvent"] == "DMF")).all()
        assert "dear" not in set(table["ligand"])
        table["humidity"] += 4 * day
        table["yield"] = table.apply(measure, axis=1)
        assert "Took 6 results" in lab.tell(table)

    lab("prefer", *json.loads(lab("question", "--json"))["ids"])
    status, trials = lab.status(), lab.trials()
    assert status["spent"] == trials["scale"].map({"vial": 2, "flask": 10}).sum()
    assert (status["budget"], len(status["choices"])) == (400, 1)
    assert [status["design"][key] for key in ("humidity", "site", "scale")] == [
        55,
        "plant",
        "flask",
    ]
    assert load(lab.journal).design == status["design"]
    assert "Chance of keeping every limit" in lab("what-if", "humidity=70", "order=salt>base>acid")
    assert "salt > base > acid" in lab.out
    assert "Chance of reaching" in lab("what-if", "yield=70")
    assert len(pd.read_csv(io.StringIO(lab("export")))) == 30
    lab("report", "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(
        words in page for words in ("one value a batch", "observed, not chosen", "What matters")
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "humidity and site is observed"),
        (["--given", "humidity=damp", "site=plant"], "humidity: 'damp' is not a number"),
        (["--given", "humidity=55%", "site=mill"], "'mill' is not one of the options"),
        ([*GIVEN, "--given", "site=pilot"], "site has two values"),
    ],
)
def test_faulty_given_values_leave_nothing_pending(lab, flags, cause):
    lab("suggest", *flags, status=2)
    assert cause in lab.err
    assert lab.counts() == (0, 0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ligands.csv", "lost.csv", "variables.ligand.catalogue cannot be read"),
        ('"salt"] }', '"salt"], log = true }', "order.log does not go with permutation"),
        ('unit = "%"', "step = 1", "humidity.step does not go with ambient"),
        ('levels = ["vial", "flask"]', "min = 0, max = 1", "scale.cost needs levels"),
        ("[2, 10]", "[10, 2]", "variables.scale: The costs must be positive"),
        ("cost = 400", "cots = 400", "budget.cots is unknown"),
        ("== 'water'\" }", "== 'milk'\" }", "The condition of buffer has a wrong option"),
    ],
)
def test_a_fault_in_the_file_names_its_key(lab, old, new, cause):
    lab.file.write_text(CAMPAIGN.replace(old, new))
    lab("status", status=2)
    assert cause in lab.err
