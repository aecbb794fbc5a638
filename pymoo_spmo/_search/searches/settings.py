"""The base of the built-in searches, which are frozen dataclasses of their settings."""

from typing import Any

from pymoo_spmo._support.pickling import is_versioned, versioned


class SearchSettings:
    """A pickle holds the settings by name, and one that was added since gets its default."""

    def __getstate__(self) -> dict[str, Any]:
        return versioned({"settings": vars(self)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_versioned(state)
        self.__dict__.update(vars(type(self)(**state["settings"])))
