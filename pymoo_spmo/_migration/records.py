"""The steps from the records of earlier formats to today's. docs/formats.md defines the formats.

Each function takes a record of any version, and returns one of the current version.
"""

from typing import Any

Record = dict[str, Any]


def journal_problem(problem: Record) -> Record:
    """Return a journal's record of its problem. Version 1 did not say whether points are dicts."""
    names = [variable["name"] for variable in problem["variables"]]
    kinds = {variable["kind"] for variable in problem["variables"]}
    is_numbered = names == [f"x{i + 1}" for i in range(len(names))]
    return {"dicts": not is_numbered or len(kinds) > 1 or "choice" in kinds} | problem


def command(attributes: Record) -> Record:
    """Return a pickled `Command`'s attributes. 0.2.0 had no templates, and 0.3.0 no queue."""
    added: Record = {"templates": {}, "read": {}, "sources": {}, "links": {}}
    return added | dict.fromkeys(["queue", "resources", "retry"]) | attributes


def trials(record: Record) -> Record:
    """Return the pickled record of a run's trials, with the keys that later releases added."""
    added: Record = {"withdrawn": [], "superseded": [], "is_revised": False}
    added |= {"digest": None, "earlier_code": {}, "held_back": []}
    return added | {"others": {}, "choices": [], "judged_at": 0} | record


def observations(record: Record) -> Record:
    """Return the pickled record of some observations.

    Version 1 held the fields of each variable and output, in place of the problem's one record.
    """
    if "spec" in record:
        return record
    roles = [output["role"] for output in record["outputs"]]
    spec: Record = dict(zip(("n_obj", "n_ieq_constr", "n_eq_constr"), map(roles.count, "FGH")))
    spec |= {"variables": list(map(variable, record["variables"])), "dicts": record["named"]}
    spec |= {key: record[key] for key in ("orders", "formulas", "scenarios") if key in record}
    if record.get("named_outputs"):
        ruled = record.get("ruled", [])  # their texts were the last of the rules
        spec["outputs"] = list(map(_output, record["outputs"] + ruled))
        spec["rules"] = record["rules"][: len(record["rules"]) - len(ruled)]
    noise = [output["noise"] for output in record["outputs"][: spec["n_obj"]]]
    return record | {"spec": spec, "noise": noise}


def variable(fields: Record) -> Record:
    """Return the record of a variable, given the fields that a pickle of version 1 held."""
    record = {key: list(v) if isinstance(v, tuple) else v for key, v in fields.items()}
    record["bounds"] = [fields["lower"], fields["upper"]]
    if labels := record.get("labels"):
        record |= {"options": labels, "values": record["options"]}
        record["n_retired"] = len(labels) - int(fields["upper"]) - 1
    if fields["kind"] == "catalogue":
        record |= {"descriptors": fields["descriptors"].tolist(), "checksum": fields["digest"]}
        record["properties"] = {key: list(fields["table"][key]) for key in fields["used"]}
    return record


def _output(fields: Record) -> Record:
    """Return the record of a named output, given the fields that a pickle of version 1 held."""
    record = dict(fields)
    is_rising = record.pop("direction") > 0
    if fields["role"] == "F":
        return record | {"direction": "minimize" if is_rising else "maximize"}
    return record | {"max" if is_rising else "min": fields["limit"]}
