"""The tables and plots as files, and the HTML report that holds everything in one."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from pymoo_spmo import plots
from pymoo_spmo.plots import _across
from pymoo_spmo.study import _formats
from pymoo_spmo.study._across import by_references, mean_ranks, solving_times
from pymoo_spmo.study._panels import panel_of
from pymoo_spmo.study._processes import Processes
from pymoo_spmo.study._store import Record
from pymoo_spmo.study._table import Results, Sheet

_DPI = 150
# Each plot of a problem, with the objectives that it needs.
_OF_A_PROBLEM: dict[Any, int] = {
    plots.convergence: 1,
    plots.violin: 1,
    plots.objective_space: 2,
    plots.radar: 3,
    plots.parallel: 1,
}

Drawing = Callable[[], Any]  # gives a Figure


def write_tables(folder: Path, title: str, sheets: list[Sheet], remarks: list[str]) -> None:
    listed = "\n".join(f"- {_formats.markdown_text(line)}" for line in remarks)
    markdown = [f"# {_formats.markdown_text(title)}", *map(_formats.as_markdown, sheets), listed]
    (folder / "tables.md").write_text("\n\n".join(markdown).strip() + "\n", encoding="utf-8")
    (folder / "tables.tex").write_text(_formats.latex_document(sheets, remarks), encoding="utf-8")


def _render(draw: Drawing, style: dict[Any, Any]) -> dict[str, bytes]:
    """A figure as PNG and PDF, in the caller's matplotlib style wherever it is drawn."""
    files = {}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw()
        for ending in ("png", "pdf"):
            figure.savefig(buffer := io.BytesIO(), format=ending, dpi=_DPI)
            figure.set_layout_engine(None)  # it is laid out by now, which was most of the cost
            files[ending] = buffer.getvalue()
    return files


def _drawings(
    manifest: Record, results: dict[str, Results], indicator: str
) -> dict[str, dict[str, Drawing]]:
    """By section of the report, and by file name."""
    sections: dict[str, dict[str, Drawing]] = {}
    for group, part in by_references(results).items():
        ranks = mean_ranks(part, manifest, indicator, manifest["budget"])
        if ranks is not None and len(ranks.ranks) > 1:
            times = solving_times(part, indicator, _across.TOLERANCE)
            sections[f"Across problems {group}".strip()] = {
                f"critical_difference_{group}".strip("_"): partial(_across.draw_ranks, ranks),
                f"data_profile_{group}".strip("_"): partial(
                    _across.draw_profiles, times, manifest["algorithms"]
                ),
            }
    for number, (label, part_of_one) in enumerate(results.items(), start=1):
        stem = f"{number:02}_{re.sub(r'[^A-Za-z0-9]+', '_', label).strip('_')[:60]}"
        panel = panel_of(label, part_of_one, indicator, manifest["budget"])
        sections[label] = {
            f"{stem}_{plot.__name__}": partial(plot, panel)
            for plot, least in _OF_A_PROBLEM.items()
            if len(part_of_one.yardstick.scale) >= least
        }
    return sections


def write_report(
    folder: Path,
    manifest: Record,
    results: dict[str, Results],
    indicator: str,
    sheets: list[Sheet],
    remarks: list[str],
    processes: Processes,
) -> None:
    sections = _drawings(manifest, results, indicator)
    drawings = {name: draw for section in sections.values() for name, draw in section.items()}
    # Reading the backend would choose one.
    style = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    style["pdf.fonttype"] = 42  # journals refuse the default, type 3
    rendered = processes.share([partial(_render, draw, style) for draw in drawings.values()])
    (folder / "plots").mkdir(exist_ok=True)
    pictures = {}
    for name, files in zip(drawings, rendered):
        for ending, data in files.items():
            (folder / "plots" / f"{name}.{ending}").write_bytes(data)
        pictures[name] = base64.b64encode(files["png"]).decode()

    records = [run for _, runs in results.values() for column in runs.values() for run in column]
    source = resources.files("pymoo_spmo.study").joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        title=manifest["title"],
        sheets=sheets,
        remarks=remarks,
        sections={
            label: {name: pictures[name] for name in names} for label, names in sections.items()
        },
        references={label: _references(part.yardstick) for label, part in results.items()},
        versions=sorted({f"{name} {v}" for run in records for name, v in run["versions"].items()}),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def _references(yardstick: Any) -> dict[str, str]:
    points = {
        "Utopian point": yardstick.utopian,
        "Scale": yardstick.scale,
        "Reference point": yardstick.ref_point,
    }
    return {name: ", ".join(f"{value:.6g}" for value in point) for name, point in points.items()}
