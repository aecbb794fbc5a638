"""Tables as plain text, Markdown, LaTeX and CSV rows. In each, the user's labels stay text."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from pymoo_spmo.study._table import Grid, Sheet, Table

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


_PAGE_CHARACTERS, _PAGE_ROWS = 135, 45  # of a LaTeX table
_CELL_CHARACTERS = 26  # a longer cell wraps
_CSV_COLUMNS = (
    "indicator", "problem", "algorithm", "runs", "mean", "std", "best", "versus_reference",
    "p_holm", "remark", "published_mean", "published_std", "evaluations", "lower_quartile",
    "median", "upper_quartile", "effect_size",
)  # fmt: skip


def one_line(text: str) -> str:
    """Without line breaks or a terminal's control codes."""
    return "".join(c if c.isprintable() else " " for c in text)


def as_terminal(table: Sheet) -> str:
    grid = [
        [
            ("  " * (style == "published" and i == 0)) + one_line(text) + " *" * (style == "best")
            for i, (text, style) in enumerate(row)
        ]
        for row in table.grid
    ]
    widths = [max(map(len, column)) for column in zip(*grid)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
    lines.insert(1, "  ".join("-" * width for width in widths))
    return "\n".join(
        [table.title, "", *lines, "", *map(one_line, table.notes), "* marks the best."]
    )


def markdown_text(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", text)


def as_markdown(table: Sheet) -> str:
    marks = {"best": "**", "published": "*"}
    rows = [
        [
            f"{marks.get(style, '')}{markdown_text(text)}{marks.get(style, '')}" if text else ""
            for text, style in row
        ]
        for row in table.grid
    ]
    rows.insert(1, ["---"] * len(rows[0]))
    lines = ["| " + " | ".join(row) + " |" for row in rows]
    return "\n".join([f"## {table.title}", "", *lines, "", markdown_text(" ".join(table.notes))])


def _latex_character(character: str) -> str:
    if character.isascii() or character in _LATEX:
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    name = (
        unicodedata.name(base, "")
        .removeprefix("GREEK SMALL LETTER ")
        .lower()
        .replace("lamda", "lambda")
    )
    # pdfLaTeX stops at a character that it has no glyph for.
    return f"$\\{name}$" if name in _GREEK else f"{{[}}U+{ord(character):04X}{{]}}"


def latex_text(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))


def _latex_cell(text: str, style: str, is_figure: bool) -> str:
    text = latex_text(text)
    if is_figure:
        text = text.replace("{-}", "$-$").replace("+", "$+$").replace("inf", r"$\infty$")
    commands = {"best": r"\bfseries\boldmath ", "published": r"\itshape "}
    return commands.get(style, "") + text


def _widths(grid: Grid) -> list[int]:
    return [max(len(text) for text, _ in column) for column in zip(*grid)]


def _is_too_wide(grid: Grid) -> bool:
    return sum(min(width, _CELL_CHARACTERS) + 3 for width in _widths(grid)) > _PAGE_CHARACTERS


def _turned(grid: Grid) -> Grid:
    return [list(column) for column in zip(*grid)]


def _pages(grid: Grid) -> list[Grid]:
    """The grid in parts that fit a page, with all of a problem's figures in one part.

    Where the methods do not fit side by side, they become the rows and the problems the columns.
    """
    head, *body = grid
    blocks: list[Grid] = []
    for row in body:
        if row[0][1] == "published":  # it stays with its problem
            blocks[-1].append(row)
        else:
            blocks.append([row])
    must_turn, pages = _is_too_wide(grid), [[head]]
    for block in blocks:
        longer = pages[-1] + block
        is_full = _is_too_wide(_turned(longer)) if must_turn else len(longer) > _PAGE_ROWS
        if is_full and len(pages[-1]) > 1:
            pages.append([head])
        pages[-1] += block
    return [_turned(page) for page in pages] if must_turn else pages


def _tabular(grid: Grid) -> list[str]:
    head, *rows = [
        " & ".join(_latex_cell(text, style, bool(i and j)) for j, (text, style) in enumerate(row))
        + r" \\"
        for i, row in enumerate(grid)
    ]
    # A long remark wraps, so that it does not shrink the whole table.
    wrapped = f"p{{{_CELL_CHARACTERS // 2}em}}"
    columns = "".join("l" if width <= _CELL_CHARACTERS else wrapped for width in _widths(grid))
    rules = [r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    return [rf"\begin{{tabular}}{{{columns}}}", *rules, r"\end{tabular}"]


def as_latex(table: Sheet) -> str:
    """`table` environments: several for a large table. They need booktabs and graphicx."""
    lines = []
    for part, grid in enumerate(_pages(table.grid), start=1):
        caption = " ".join(
            [f"{table.title}.", *table.notes] if part == 1 else [f"{table.title}, continued."]
        )
        caption = latex_text(caption).replace("+ and {-}", "$+$ and $-$")
        label = table.label.replace("_", "-") + (f"-{part}" if part > 1 else "")
        lines += [r"\begin{table}[!ht]", r"\centering\footnotesize"]
        lines += [rf"\caption{{{caption}}}", rf"\label{{tab:{label}}}"]
        lines += [
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *_tabular(grid),
        ]
        lines[-1] += "}"
        lines.append(r"\end{table}")
    return "\n".join(lines)


def _fills_a_page(grid: Grid) -> bool:
    return sum(map(len, _pages(grid))) > _PAGE_ROWS / 2


def latex_document(tables: list[Sheet], remarks: list[str]) -> str:
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
    ]
    for table in tables:
        lines += [as_latex(table), r"\clearpage" if _fills_a_page(table.grid) else ""]
    lines += [rf"\par\noindent {latex_text(remark)}" for remark in remarks]
    return "\n".join([*lines, r"\end{document}", ""])


def csv_rows(tables: list[Table]) -> Iterator[list[Any]]:
    """The signs are words here, since a spreadsheet takes + and - for a formula."""
    words = {"+": "worse", "~": "not significant", "-": "better", "": ""}
    yield list(_CSV_COLUMNS)
    for table in tables:
        for problem, cells in table.rows.items():
            for name, cell in zip(table.algorithms, cells):
                remark = " ".join([cell.remark, *table.doubts(problem)])
                yield [
                    *(table.indicator, problem, name, cell.n, cell.mean, cell.std, cell.best),
                    *(words[cell.sign], cell.p_value, remark.strip()),
                    *(cell.published or (None, None)),
                    *(table.n_eval, *cell.quartiles, cell.effect),
                ]
