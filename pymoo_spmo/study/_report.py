"""How a study is shown: its sheets as text, Markdown and LaTeX, its plots, and its HTML report.

In every format, the user's labels stay plain text, unless the suite asks for mathematics.
"""

import base64
import io
import re
import unicodedata
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.text import Text

from pymoo_spmo import plots
from pymoo_spmo._support.values import Array
from pymoo_spmo.plots._across import TOLERANCE, draw_profiles, draw_ranks
from pymoo_spmo.plots._panel import Panel, Series
from pymoo_spmo.plots._style import TRUE_TYPE, laid_out
from pymoo_spmo.problems._base import evenly_spread
from pymoo_spmo.study._across import by_references, mean_ranks, solving_times
from pymoo_spmo.study._scores import GAPS, Yardstick, measure_of, usable_values
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import TALLY, Results, Row, Sheet

_LATEX = {
    "\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "[": "{[}", "]": "{]}",
    "-": "{-}", "*": "{*}", "`": r"\textasciigrave{}", "\u00df": r"\ss{}", "\u00f8": r"\o{}",
} | {c: f"\\{c}" for c in "&%$#_{}"}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc"))
_GREEK = {
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "mu",
    "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega", "lambda",
}  # fmt: skip
_PAGE_CHARACTERS, _PAGE_ROWS = 135, 45  # The size of a LaTeX table that fills a page.
_COLUMN_CHARACTERS = 70  # A wider LaTeX table spans both columns of a journal's page.
_CELL_CHARACTERS = 26  # A longer cell of a LaTeX table wraps, so that the table is not shrunk.
_DPI = 150
_PIXELS = _DPI / 72 - 1e-6  # to a point, and a hair less, since a picture's size is rounded up
_MOST_DRAWN = 500  # The front of all runs is thinned to so many points for a plot.
_COST_STEPS = 200  # A curve against cost has this many equal steps.

_MINUS = re.compile(r"(?:(?<!\w)|(?<=\de))\{-\}")  # An escaped sign, and not a name's hyphen.
_FORMULA = re.compile(r"(\$[^$]+\$)")

Job = Callable[[], Any]


def one_line(text: str) -> str:
    """Return the text with spaces for its line breaks and its control codes."""
    return "".join(c if c.isprintable() else " " for c in text)


def _escaped(text: str, escape: Callable[[str], str], math: bool) -> str:
    """Escape text on one line. With `math`, what stands between dollar signs is left as it is."""
    pieces = _FORMULA.split(one_line(text)) if math else [one_line(text)]
    return "".join(piece if index % 2 else escape(piece) for index, piece in enumerate(pieces))


def as_text(sheet: Sheet) -> str:
    """Write a sheet in aligned columns for a terminal."""
    grid = []
    for row in sheet.grid:
        label, *texts = [one_line(text) + " *" * (style == "best") for text, style in row]
        grid.append([f"  {label}" if _is_published(row) else label, *texts])
    widths = [max(map(len, column)) for column in zip(*grid)]
    grid.insert(1, ["-" * width for width in widths])
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
    notes = [*map(one_line, sheet.notes), *["* marks the best."] * sheet.has_best]
    return "\n".join([sheet.title, "", *lines, "", *notes])


def _is_published(row: Row) -> bool:
    return row[0][1] == "published"


def _markdown_text(text: str, style: str = "", math: bool = False) -> str:
    """Escape text for Markdown, and set it in the style of its cell."""
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    mark = {"best": "**", "published": "*"}.get(style, "") if text else ""
    return mark + _escaped(text, partial(re.sub, r"([\\`*_\[\]|~$#])", r"\\\1"), math) + mark


def as_markdown(sheet: Sheet) -> str:
    """Write a sheet as a section of Markdown."""
    rows = [[_markdown_text(*cell, sheet.math) for cell in row] for row in sheet.grid]
    rows.insert(1, ["---"] * len(rows[0]))
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    title, notes = (_markdown_text(t, "", sheet.math) for t in (sheet.title, " ".join(sheet.notes)))
    return "\n".join([f"## {title}", "", *lines, "", notes])


def _latex_character(character: str) -> str:
    """Escape a character. One that pdfLaTeX has no glyph for is given by its code point."""
    if character.isascii() or character in _LATEX:
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    name = unicodedata.name(base, "").lower().replace("lamda", "lambda")
    name = name.removeprefix("greek small letter ")
    return f"$\\{name}$" if name in _GREEK else f"{{[}}U+{ord(character):04X}{{]}}"


def _latex_text(text: str, style: str = "", is_figure: bool = False, math: bool = False) -> str:
    """Escape text for LaTeX, and set it in the style of its cell. A figure gets proper signs."""

    def escape(plain: str) -> str:
        plain = "".join(map(_latex_character, unicodedata.normalize("NFC", plain)))
        if is_figure:
            plain = re.sub(r"\binf\b", r"$\\infty$", _MINUS.sub("$-$", plain).replace("+", "$+$"))
        return plain

    text = _escaped(text, escape, math)
    return {"best": r"\bfseries\boldmath ", "published": r"\itshape "}.get(style, "") + text


def _latex_cell(text: str, style: str, is_figure: bool, math: bool) -> str:
    """Write a cell of a LaTeX table, which wraps if it is long."""
    cell = _latex_text(text, style, is_figure, math)
    box = rf"\parbox[t]{{{_CELL_CHARACTERS // 2}em}}{{\raggedright {cell}\strut}}"
    return box if len(text) > _CELL_CHARACTERS else cell


def _width(grid: list[Row]) -> int:
    """Return the width of a LaTeX table in characters."""
    longest = (max(len(text) for text, _ in column) for column in zip(*grid))
    return sum(min(width, _CELL_CHARACTERS) + 3 for width in longest)


def _height(grid: list[Row]) -> int:
    """Return the height of a LaTeX table in lines, with those of its wrapped cells."""
    return sum(1 + max(len(text) - 1 for text, _ in row) // _CELL_CHARACTERS for row in grid)


def _transposed(grid: list[Row]) -> list[Row]:
    return [list(column) for column in zip(*grid)]


def _pages(sheet: Sheet) -> list[list[Row]]:
    """Split a sheet's grid into parts that fit a page, with all of a problem's figures in one part.

    Where the methods do not fit side by side, they become the rows and the problems the columns.
    """
    head, *rows = grid = sheet.grid
    must_turn = _width(grid) > _PAGE_CHARACTERS and sheet.label != "settings"
    if must_turn and head[0][0] == "Problem":
        head = [("Method", "head"), *head[1:]]
    starts = [i for i, row in enumerate(rows) if not _is_published(row) and row[0][0] != TALLY]
    pages = [[head]]
    for start, end in zip(starts, [*starts[1:], len(rows)]):
        longer = pages[-1] + rows[start:end]
        is_wide = _width(_transposed(longer)) > _PAGE_CHARACTERS
        if (is_wide if must_turn else _height(longer) > _PAGE_ROWS) and len(pages[-1]) > 1:
            pages.append([head])
        pages[-1] += rows[start:end]
    return list(map(_transposed, pages)) if must_turn else pages


def as_latex(sheet: Sheet) -> str:
    """Write a sheet as one or more floats, which need booktabs and graphicx.

    The first note joins the caption, and the others stand under the first float.
    """
    first, *notes = [*sheet.notes, *["The best is in bold."] * sheet.has_best]
    caption, label = f"{sheet.title}. {first}", re.sub(r"[^A-Za-z0-9]+", "-", sheet.label)
    foot = _latex_text(" ".join(notes), math=sheet.math).replace("+ and {-}", "$+$ and $-$")
    lines, suffix, pages = [], "", _pages(sheet)
    kind = "table*" if max(map(_width, pages)) > _COLUMN_CHARACTERS else "table"
    for part, grid in enumerate(pages, start=1):
        if part > 1:
            caption, suffix, foot = f"{sheet.title}, continued.", f"-{part}", ""
        head, *rows = [
            " & ".join(_latex_cell(*cell, bool(i and j), sheet.math) for j, cell in enumerate(row))
            + r" \\"
            for i, row in enumerate(grid)
        ]
        lines += [rf"\begin{{{kind}}}[!htp]", r"\centering\footnotesize"]
        lines += [rf"\caption{{{_latex_text(caption, math=sheet.math)}}}"]
        lines += [rf"\label{{tab:{label}{suffix}}}\smallskip"]
        lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
        lines += [rf"\begin{{tabular}}{{{'l' * len(grid[0])}}}", r"\toprule", head, r"\midrule"]
        lines += [*rows, r"\bottomrule", r"\end{tabular}}"]
        lines += [rf"\par\smallskip\parbox{{\linewidth}}{{{foot}}}", rf"\end{{{kind}}}"]
    return "\n".join(lines)


WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex}


def write_tables(folder: Path, title: str, sheets: list[Sheet], remarks: list[str]) -> None:
    """Write all the sheets and remarks to tables.md, and to the LaTeX document tables.tex."""
    listed = "\n".join(f"- {_markdown_text(line)}" for line in remarks)
    markdown = [f"# {_markdown_text(title)}", *map(as_markdown, sheets), listed]
    (folder / "tables.md").write_text("\n\n".join(markdown).strip() + "\n", encoding="utf-8")

    latex = [r"\documentclass{article}", r"\usepackage[margin=2cm]{geometry}"]
    latex += [r"\usepackage{booktabs,graphicx}", r"\begin{document}"]
    for sheet in sheets:
        fills_a_page = sum(map(_height, _pages(sheet))) > _PAGE_ROWS / 2
        latex += [as_latex(sheet), r"\clearpage" if fills_a_page else ""]
    latex += [rf"\par\noindent {_latex_text(remark)}" for remark in remarks]
    (folder / "tables.tex").write_text("\n".join([*latex, r"\end{document}", ""]), encoding="utf-8")


def cost_curve(run: Record, budget: int) -> Array:
    """Return the cost spent after each evaluation of the budget. By default, each costs 1."""
    costs = np.array(run.get("costs", np.ones(len(run["F"]))), dtype=float)[:budget]
    return np.pad(costs, (0, budget - len(costs))).cumsum()


def _plotted_curve(results: Yardstick, run: Record, indicator: str) -> Array:
    """Return a run's indicator by evaluation, or at equal steps of the problem's budget of cost."""
    curve = results.curve(run, indicator)
    if not (cost := results.problem.get("cost")):
        return curve
    steps = np.linspace(0, cost, _COST_STEPS + 1)[1:]
    n_made = np.searchsorted(cost_curve(run, len(curve)), steps, side="right")
    return np.append(np.nan, curve)[n_made]


def panel_of(results: Yardstick, indicator: str) -> Panel:
    """Return the runs on one problem in the form that `plots` draws."""
    series, problem, best = [], results.problem, results.best_point
    for name in results.runs:
        runs = results.scored(name, indicator)
        finals = results.sample(name, indicator, results.budget)
        curves = [_plotted_curve(results, run, indicator) for run in runs if indicator != "seconds"]
        designs = [results.residuals(results.design(run, indicator)[1]) for run in runs]
        evaluated = [results.residuals(usable_values(run)) for run in runs]
        series.append(Series(name, curves, finals, finals, designs, evaluated))
    front, is_pooled = results.front, "front" in results.pooled
    front = evenly_spread(front, _MOST_DRAWN) if is_pooled and len(front) > _MOST_DRAWN else front
    return Panel(
        problem["label"],
        measure_of(indicator, results.manifest),
        series,
        problem.get("names"),
        indicator in GAPS,
        results.residuals(front),
        None if best is None else results.residuals(best),
        "front of all runs" if is_pooled else "known front",
        problem.get("cost"),
        (results.utopian, results.scale),
    )


def _drawings(indicator: str, manifest: Record, results: Results) -> dict[str, dict[str, Job]]:
    """Return the functions that draw the report's figures, by section and by file name."""
    sections: dict[str, dict[str, Job]] = {}
    for group, part in by_references(results).items():
        ranks = mean_ranks(indicator, manifest["budget"], manifest, part)
        if ranks is not None and len(ranks.ranks) > 1:
            times, suffix = solving_times(part, indicator, TOLERANCE), f"_{group}" if group else ""
            sections[f"Across problems {group}".strip()] = {
                f"critical_difference{suffix}": partial(draw_ranks, ranks),
                f"data_profile{suffix}": partial(draw_profiles, times, manifest["algorithms"]),
            }
    for number, (label, runs) in enumerate(results.items(), start=1):
        stem = f"{number:02}_{re.sub(r'[^A-Za-z0-9]+', '_', label).strip('_')[:60]}"
        panel, m = panel_of(runs, indicator), len(runs.scale)
        has_fronts = m > 1 and any(len(series.finals) for series in panel.series)
        suits: dict[Any, bool] = {plots.convergence: True, plots.violin: True}
        suits |= {plots.objective_space: m > 1, plots.radar: m > 2, plots.parallel: True}
        suits |= {plots.fronts: has_fronts, plots.attainment: has_fronts and m == 2}
        sections[label] = {f"{stem}_{f.__name__}": partial(f, panel) for f in suits if suits[f]}
    return sections


def _render(drawings: dict[str, Job], style: dict[Any, Any], math: bool) -> dict[str, bytes]:
    """Draw figures in the caller's matplotlib style, and return their PDF and PNG files by name.

    They are drawn once, as pages of one document. Embedding a font costs as much as a small plot.
    """
    # The imports are late, so that a worker that only makes runs does not wait for them.
    from matplotlib.backends.backend_pdf import PdfPages
    from pypdfium2 import PdfDocument

    with rc_context(style | TRUE_TYPE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        with PdfPages(drawn := io.BytesIO()) as pages:
            for figure in (draw() for draw in drawings.values()):
                for text in figure.findobj(Text) if math else ():
                    text.set_parse_math(True)
                pages.savefig(laid_out(figure))
    files: dict[str, bytes] = {}
    document = PdfDocument(drawn.getvalue())
    for number, name in enumerate(drawings):
        single = PdfDocument.new()
        single.import_pages(document, [number])
        single.save(pdf := io.BytesIO())
        picture = document[number].render(_PIXELS, fill_color=(255, 255, 255, 0)).to_pil()
        picture.save(png := io.BytesIO(), "png", dpi=(_DPI, _DPI))
        files |= {f"{name}.pdf": pdf.getvalue(), f"{name}.png": png.getvalue()}
    return files


def write_report(
    folder: Path,
    indicator: str,
    manifest: Record,
    results: Results,
    page: Record,
    do_all: Callable[[list[Any]], list[Any]],
) -> None:
    """Write the plots of an indicator to plots/, and everything to report.html.

    `page` has the report's `title`, `sheets` and `remarks`. `do_all` calls each function of a
    list, perhaps in other processes, and returns their values.
    """
    sections = _drawings(indicator, manifest, results)
    # Reading the backend would choose one.
    style = {key: rcParams[key] for key in rcParams if key != "backend"}
    jobs = [partial(_render, each, style, manifest["math"]) for each in sections.values()]
    (folder / "plots").mkdir(exist_ok=True)
    pictures = {}
    for files in do_all(jobs):
        for name, data in files.items():
            (folder / "plots" / name).write_bytes(data)
            if name.endswith(".png"):
                pictures[name.removesuffix(".png")] = base64.b64encode(data).decode()

    runs = [run for problem in results.values() for run in problem.every_run]
    versions = sorted({f"{name} {v}" for run in runs for name, v in run["versions"].items()})
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    html = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        page, sections=sections, pictures=pictures, results=results, versions=versions
    )
    (folder / "report.html").write_text(html, encoding="utf-8")
