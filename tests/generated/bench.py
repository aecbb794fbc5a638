"""The stand-in for a solver or a lab. It adds noise and failures, and logs what it was asked."""

import csv
import weakref
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np
import openpyxl
from declare import JOURNAL
from truth import column, is_close


class Reading(NamedTuple):
    """One call of the true function. The values are by column, without those that failed."""

    design: dict
    values: dict


class Bench:
    def __init__(self, case):
        self.case = case
        self.readings = []
        self.batches = []  # the designs of each ask, or of each call under `minimize`
        self.given = {}  # the latest ambient values
        self.killed_at = case.killed_at  # a number of readings
        self.at_kill = None  # the journal's bytes and this bench, as a kill would have left them
        self.journal, self.n_handed_in = b"", 0  # its bytes, and the readings when they changed

    def __deepcopy__(self, memo):
        return self

    @property
    def solver(self):
        """The problem's function. It holds the bench weakly, or a longer log would be an edit."""
        bench = weakref.ref(self)
        return lambda point: bench().simulate(point)

    def observe(self):
        """The ambient values now."""
        turn = len(self.readings) // 4
        self.given = {name: values[turn % len(values)] for name, values in self.case.given.items()}
        return self.given

    def simulate(self, point):
        """Measure a design, which comes with the settings of one scenario."""
        design = {name: point[name] for name in self.case.variables if name in point}
        scenarios = [s for s, each in self.case.scenarios.items() if each.items() <= point.items()]
        self.batches.append([design])
        return self.read(design, self.case.failure, *scenarios)

    def read(self, design, failure, scenario=""):
        """Measure a design in one scenario. If that fails, return `failure` or raise it."""
        case = self.case
        if self.killed_at and self.at_kill is None:
            self.watch_for_kill()
        repeats = sum(is_close(reading.design, design) for reading in self.readings)
        places = case.places(design)
        random = Random(f"{case.seed} {[round(place, 9) for place in places.values()]} {repeats}")
        true = case.measure(design, scenario)
        values = {name: random.gauss(true[name], m.noise) for name, m in case.measurements.items()}
        spoilt = (case.spoilt or list(values)) if case.fails(places) else []
        good = {column(name, scenario): v for name, v in values.items() if name not in spoilt}
        self.readings.append(Reading(design, good))
        if spoilt and failure is RuntimeError:
            raise RuntimeError("The mesh did not converge.")
        is_code = case.has("sentinel")  # It fills a whole array.
        return values | {name: failure + 0 * true[name] if is_code else failure for name in spoilt}

    def run(self, design, failure):
        """Measure a design as a person does, and return its settings and its outputs by column.

        They write `failure` for a failure, unless the instrument shows a code.
        """
        case, outputs = self.case, {}
        if case.has("rounded"):
            design = design | {"x1": round(design["x1"], 3)}
        for scenario in case.scenarios or [""]:
            values = self.read(design, case.failure if case.has("sentinel") else failure, scenario)
            outputs |= {column(name, scenario): value for name, value in values.items()}
        return design, outputs

    def watch_for_kill(self):
        """When the kill is due, note what it would leave. Readings not yet handed in are lost."""
        case, journal = self.case, Path(JOURNAL).read_bytes() if Path(JOURNAL).exists() else b""
        is_prompt = case.entry == "by_minimize" and not case.has("vectorised")
        if is_prompt or not journal or journal != self.journal:
            self.journal, self.n_handed_in = journal, len(self.readings)
        if journal and len(self.readings) >= self.killed_at:
            bench = Bench(case)
            bench.readings, bench.killed_at = self.readings[: self.n_handed_in], None
            self.at_kill = journal, bench


def design_in(case, row):
    """The design in a row of a table, in which an absent variable is blank."""
    if case.has("array_variable"):
        row = row | {"ribs": [row[f"ribs[{place}]"] for place in range(3)]}
    cells = {name: row[name] for name in case.variables}
    present = {name: c for name, c in cells.items() if c is not None and c == c and c != ""}
    return {name: case.variables[name].read(cell) for name, cell in present.items()}


def cells_of(case, design):
    """A design as the cells of a table."""
    cells = {name: design.get(name) for name in case.variables}
    cells |= {f"ribs[{place}]": float(rib) for place, rib in enumerate(cells.pop("ribs", ()))}
    return {name: " > ".join(c) if isinstance(c, list) else c for name, c in cells.items()}


def read_sheet(path):
    """The rows of a sheet that the package wrote, as dicts by name."""
    if path.suffix == ".xlsx":
        header, *rows = openpyxl.load_workbook(path).active.values
    else:
        header, *rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    return [dict(zip(header, row)) for row in rows]


def write_sheet(path, rows, decimal_commas=False):
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    table = [[str(c.tolist()) if isinstance(c, np.ndarray) else c for c in r] for r in table]
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in table:
            book.active.append(row)
        book.save(path)
        return
    if decimal_commas:
        table = [
            [str(c).replace(".", ",") if isinstance(c, float) else c for c in r] for r in table
        ]
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=";" if decimal_commas else ",").writerows(table)
