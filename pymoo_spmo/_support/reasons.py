"""Tell whether two evaluations failed alike."""

import re

_PARTICULARS = re.compile(r"[-+.\w]*\d[-+.\w]*|/\S+")


def without_particulars(reason: str) -> str:
    """Less its numbers and paths, which vary by point."""
    return _PARTICULARS.sub("", reason)
