"""The plots as files, and the HTML report that holds everything in one file."""

import base64
import io
import re
import warnings
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from pymoo_spmo import plots
from pymoo_spmo._panel import Panel
from pymoo_spmo.study._scores import Yardstick
from pymoo_spmo.study._table import Table


def _picture(panel: Panel) -> bytes:
    figure = Figure(figsize=(12, 9), layout="constrained")
    for place, draw in enumerate((plots.convergence, plots.violin, plots.radar, plots.parallel), 1):
        draw(panel, ax=figure.add_subplot(2, 2, place, polar=draw is plots.radar))
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


def write_report(
    folder: Path,
    title: str,
    tables: list[Table],
    remarks: list[str],
    panels: list[tuple[Panel, Yardstick]],
    versions: list[str],
) -> None:
    (folder / "plots").mkdir(exist_ok=True)
    sections = []
    for number, (panel, yardstick) in enumerate(panels, start=1):
        picture = _picture(panel)
        name = re.sub(r"[^A-Za-z0-9]+", "_", panel.title).strip("_")[:60]
        (folder / "plots" / f"{number:02}_{name}.png").write_bytes(picture)
        points = {
            "Utopian point": yardstick.utopian,
            "Scale": yardstick.scale,
            "Reference point": yardstick.ref_point,
        }
        scoring = {key: ", ".join(f"{v:.6g}" for v in point) for key, point in points.items()}
        sections.append((panel.title, base64.b64encode(picture).decode(), scoring))
    source = resources.files("pymoo_spmo.study").joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        title=title, tables=tables, remarks=remarks, sections=sections, versions=versions
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
