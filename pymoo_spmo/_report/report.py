"""Every explanation on one self-contained page."""

import os
import warnings
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

import jinja2

from pymoo_spmo._loop.result import SPMOResult
from pymoo_spmo._report import evaluations, explanations, steering
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._support.runtime import numerics
from pymoo_spmo.errors import SPMOWarning
from pymoo_spmo.explain._checks import check_result


def report(
    res: SPMOResult, path: str | os.PathLike[str], *, deviations: Mapping[str, float] | None = None
) -> Path:
    """Write one HTML page for a colleague, which needs no network and runs no script.

    Args:
        res: A result.
        path: The file to write, which is returned.
        deviations: For `robustness`. By default, a hundredth of each real variable's range.
    """
    check_result(res)
    path = Path(path).expanduser()
    with warnings.catch_warnings(), numerics():
        warnings.simplefilter("ignore", SPMOWarning)  # the page says these things
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sections = [evaluations.design(res), steering.designs(res), steering.choices(res)]
        if res.success:
            sections += [
                explanations.front(res),
                explanations.missed_goals(res),
                explanations.tradeoffs(res),
                explanations.alternatives(res),
                explanations.robustness(res, deviations),
                explanations.progress(res),
            ]
        sections += [explanations.importance(res), explanations.model_quality(res)]
        sections += [evaluations.failures(res), evaluations.reproduction(res)]
    name = "Result" if res.problem is None else res.problem.name()
    source = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, trim_blocks=True).render(
        title="Result" if name == "NamedProblem" else name,
        sections=[section for section in sections if section.parts],
    )
    write_whole(path, page.encode(errors="replace"))
    return path
