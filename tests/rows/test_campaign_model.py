"""A campaign of random actions, through CSV and xlsx, against a plain dictionary.

For a long run: HYPOTHESIS_EXAMPLES=300 pytest tests/rows/test_campaign_model.py
"""

import contextlib
import io
import os
import tempfile
from pathlib import Path

import pandas as pd
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from pymoo_spmo import load
from pymoo_spmo._cli import main

CAMPAIGN = """
budget = 500
variables.x = { min = 0, max = 1 }
variables.y = { min = 1e-4, max = 1, log = true }
variables.grade = { options = ["007", "1/2", "steel"] }
objectives.cost = { direction = "minimize", goal = 0, worst = 100 }
objectives.gain = { direction = "maximize", goal = 100, worst = 0 }
spmo = { seed = 1, n_initial = 500 }
"""
OUTPUTS = ["cost", "gain"]
FORMS = st.sampled_from(["csv", "xlsx"])
PICK = st.integers(0, 1000)


class Campaign(RuleBasedStateMachine):
    """`model` has each id's status and outputs. `sheet` is the lab's, and `copies` its backups."""

    def __init__(self):
        super().__init__()
        self.temporary = tempfile.TemporaryDirectory()
        self.folder = Path(self.temporary.name)
        (self.folder / "lab.toml").write_text(CAMPAIGN)
        self.model, self.sheet, self.copies, self.readings = {}, {}, [], 0

    def teardown(self):
        self.temporary.cleanup()

    def command(self, name, *more):
        with contextlib.redirect_stdout(io.StringIO()) as out:
            assert main([name, str(self.folder / "lab.toml"), *map(str, more)]) == 0
        return out.getvalue()

    def tell(self, sheet, form, *flags):
        path, table = self.folder / f"told.{form}", pd.DataFrame(sheet.values())
        if form == "csv":
            table.to_csv(path, index=False, float_format="%.9g")
        else:
            table.to_excel(path, index=False)
        self.command("tell", path, *flags)

    def tell_the_sheet(self, form):
        self.tell(self.sheet, form)
        self.copies.append({number: dict(row) for number, row in self.sheet.items()})

    def reading(self):
        """A value that no cell has had."""
        self.readings += 1
        return self.readings * 1.25

    def having(self, *statuses):
        return [number for number, trial in self.model.items() if trial["status"] in statuses]

    def one_of(self, pick, *statuses):
        numbers = self.having(*statuses)
        return numbers[pick % len(numbers)]

    @initialize(form=FORMS)
    def start(self, form):
        self.suggest(3, form)

    @rule(n=st.integers(1, 3), form=FORMS)
    def suggest(self, n, form):
        path = self.folder / f"next.{form}"
        self.command("suggest", "-n", n, "--out", path)
        read = pd.read_csv if form == "csv" else pd.read_excel
        rows = read(path, dtype={"grade": str}).to_dict("records")
        assert len(rows) == n
        for row in rows:
            self.sheet[row["id"]] = row | dict.fromkeys(OUTPUTS)
            self.model[row["id"]] = {"status": "pending", "grade": row["grade"]}

    @precondition(lambda self: self.having("pending", "cancelled"))
    @rule(pick=PICK, fails=st.booleans(), form=FORMS)
    def measure(self, pick, fails, form):
        number = self.one_of(pick, "pending", "cancelled")
        outputs = {name: "failed" if fails else self.reading() for name in OUTPUTS}
        self.sheet[number] |= outputs
        self.tell_the_sheet(form)
        self.model[number] = (
            {"status": "failed", "grade": self.model[number]["grade"]}
            if fails
            else (self.model[number] | {"status": "done"} | outputs)
        )

    @precondition(lambda self: self.having("pending"))
    @rule(pick=PICK, form=FORMS)
    def know_the_cost_beforehand(self, pick, form):
        number = self.one_of(pick, "pending")
        self.sheet[number]["cost"] = self.model[number]["cost"] = self.reading()
        self.tell(self.sheet, form)

    @precondition(lambda self: self.having("done"))
    @rule(pick=PICK, name=st.sampled_from(OUTPUTS), form=FORMS, is_dry=st.booleans())
    def correct(self, pick, name, form, is_dry):
        number, value = self.one_of(pick, "done"), self.reading()
        if is_dry:
            self.tell({number: self.sheet[number] | {name: value}}, form, "--dry-run")
        else:
            self.sheet[number][name] = self.model[number][name] = value
            self.tell_the_sheet(form)

    @rule(form=FORMS)
    def tell_again(self, form):
        self.tell(self.sheet, form)

    @precondition(lambda self: self.copies)
    @rule(pick=PICK, form=FORMS)
    def tell_an_older_copy(self, pick, form):
        self.tell(self.copies[pick % len(self.copies)], form)

    @precondition(lambda self: self.having("done", "failed"))
    @rule(pick=PICK)
    def retract(self, pick):
        self.command("retract", number := self.one_of(pick, "done", "failed"))
        self.model[number]["status"] = "retracted"

    @precondition(lambda self: self.having("pending"))
    @rule(pick=PICK)
    def cancel(self, pick):
        self.command("cancel", number := self.one_of(pick, "pending"))
        self.model[number]["status"] = "cancelled"

    @invariant()
    def the_reopened_journal_is_the_dictionary(self):
        res = load(self.folder / "lab.jsonl")
        table = res.to_frame(details=True).set_index("id")[["status", "grade", *OUTPUTS]]
        assert {number: row.dropna().to_dict() for number, row in table.iterrows()} == self.model
        assert res.algorithm.evaluator.n_eval == len(self.having("done", "failed"))
        assert res.success == bool(self.having("done"))


TestCampaign = Campaign.TestCase
TestCampaign.settings = settings(
    max_examples=int(os.environ.get("HYPOTHESIS_EXAMPLES", 12)),
    stateful_step_count=25,
    derandomize=True,
    phases=[Phase.generate],  # shrinking would take many minutes
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
