"""Tables as plain text, Markdown, LaTeX and CSV rows. In each, the user's labels stay text."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

from pymoo_spmo.study._table import Table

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


def one_line(text: str) -> str:
    """Without line breaks or a terminal's control codes."""
    return "".join(c if c.isprintable() else " " for c in text)


def as_terminal(table: Table) -> str:
    grid = [
        [
            ("  " * (style == "published" and i == 0)) + one_line(text) + " *" * (style == "best")
            for i, (text, style) in enumerate(row)
        ]
        for row in table.grid()
    ]
    widths = [max(map(len, column)) for column in zip(*grid)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in grid]
    lines.insert(1, "  ".join("-" * width for width in widths))
    return "\n".join(
        [table.title, "", *lines, "", *map(one_line, table.notes), "* marks the best mean."]
    )


def markdown_text(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", text)


def as_markdown(table: Table) -> str:
    marks = {"best": "**", "published": "*"}
    rows = [
        [
            f"{marks.get(style, '')}{markdown_text(text)}{marks.get(style, '')}" if text else ""
            for text, style in row
        ]
        for row in table.grid()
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


def as_latex(table: Table) -> str:
    """A `table` environment. It needs the packages booktabs and graphicx."""
    commands = {"best": r"\textbf", "published": r"\textit"}
    head, *rows = [
        " & ".join(
            f"{commands[style]}{{{latex_text(text)}}}" if style in commands else latex_text(text)
            for text, style in row
        )
        + r" \\"
        for row in table.grid()
    ]
    return "\n".join([
        r"\begin{table}[!ht]", r"\centering",
        rf"\caption{{{latex_text(' '.join([table.title + '.', *table.notes]))}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{l{'l' * len(table.algorithms)}}}",
        r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}}", r"\end{table}",
    ])  # fmt: skip


def latex_document(tables: list[Table]) -> str:
    opening = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
    ]
    return "\n".join([*opening, *map(as_latex, tables), r"\end{document}", ""])


def csv_rows(tables: list[Table]) -> Iterator[list[Any]]:
    """The signs are words here, since a spreadsheet takes + and - for a formula."""
    words = {"+": "worse", "~": "equivalent", "-": "better", "": ""}
    yield [
        "indicator",
        "problem",
        "algorithm",
        "runs",
        "mean",
        "std",
        "best",
        "versus_reference",
        "p_holm",
        "remark",
        "published_mean",
        "published_std",
    ]
    for table in tables:
        for problem, cells in table.rows.items():
            for name, c in zip(table.algorithms, cells):
                yield [
                    table.indicator,
                    problem,
                    name,
                    c.n,
                    c.mean,
                    c.std,
                    c.best,
                    words[c.sign],
                    c.p_value,
                    c.remark,
                    *(c.published or (None, None)),
                ]
