"""The warning and the error that a program may catch.

They are defined in a public module because Dask makes pickle name an exception by its module.
"""

__all__ = ["JournalError", "SPMOWarning"]


class SPMOWarning(UserWarning):
    """The run goes on, but its user should know."""


class JournalError(RuntimeError):
    """The journal cannot be used. The file keeps what it held."""
