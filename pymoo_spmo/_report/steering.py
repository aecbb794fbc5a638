"""The report's sections on several designs, and on what the user's choices have shown."""

from pymoo_spmo._loop import learnt
from pymoo_spmo._loop.result import SPMOResult, assessment_of, row_of, rows_of, steering_of
from pymoo_spmo._loop.side_by_side import BEST, id_cells, output_table, variable_table
from pymoo_spmo._report.page import Section, StyledText
from pymoo_spmo._steering.rates import exchange_rates
from pymoo_spmo._steering.steering import Steering
from pymoo_spmo._steering.unexplained import unexplained


def designs(result: SPMOResult) -> Section:
    assessment, rows, section = assessment_of(result), rows_of(result), Section("The options")
    if len(rows) < 2:
        return section
    section.say(
        f"None of these {len(rows)} designs beats another in every objective. The first is the",
        f"compromise, which the rest of this page explains. {BEST} marks each objective's best.",
    )
    ids = id_cells(assessment, rows)
    for title, table in (("Output", output_table), ("Variable", variable_table)):
        section.tabulate(
            [title, *ids],
            ([name, *map(_value, cells)] for name, *cells in table(assessment, rows)),
        )
    return section


def _value(text: str) -> StyledText:
    return StyledText(text, "number good" if text.endswith(f" {BEST}") else "number")


def choices(result: SPMOResult) -> Section:
    steering, row, section = steering_of(result), row_of(result), Section("What your choices say")
    if not steering.standing:
        return section
    if steering.counted and row is not None:
        section.say(f"{learnt.rates_heading(steering)}. Check these against your own sense.")
        section.tabulate(
            ["An improvement by", "Is worth a sacrifice of", "Range"],
            (
                [
                    learnt.quantity(rate.amount, rate.objective),
                    learnt.quantity(rate.worth, rate.currency),
                    f"{learnt.rough(rate.low)} to {learnt.rough(rate.high)}",
                ]
                for rate in exchange_rates(steering, row)
            ),
        )
    section.tabulate(["Choice", "Remark"], _choice_rows(steering))
    section.say(learnt.set_aside_text(steering), learnt.unexplained_text(steering))
    return section


def _choice_rows(steering: Steering) -> list[list[str | StyledText]]:
    remarks = {each: StyledText("set aside", "quiet") for each in steering.standing}
    remarks |= dict.fromkeys(steering.counted, StyledText(""))
    remarks |= dict.fromkeys(unexplained(steering), StyledText("at odds with others", "bad"))
    return [[learnt.choice_text(each), remark] for each, remark in remarks.items()]
