"""An append-only file of JSON lines that survives a crash and has one writer at a time."""

import codecs
import contextlib
import json
import os
import threading
import weakref
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO, Self

from pymoo_spmo.errors import JournalError

FORMAT = "pymoo-spmo journal"
_OPENING = f'{{"format":"{FORMAT}"'.encode()

_writing = threading.Lock()  # the asynchronous driver appends from its executor's threads
# The files that a run's own loop is writing, by process id and path. A fork inherits the entries.
_running: "weakref.WeakValueDictionary[Any, JournalFile]" = weakref.WeakValueDictionary()


def is_journal(path: Path) -> bool:
    """Return whether a path is a file that starts as a journal does."""
    if not path.is_file():  # reading a pipe would use it up
        return False
    with open(path, "rb") as file:
        return _opening_of(file) == _OPENING


def _opening_of(file: BinaryIO) -> bytes:
    """Return a file's first bytes, less the byte-order mark that an editor may have added."""
    start = file.read(len(codecs.BOM_UTF8) + len(_OPENING))
    return start.removeprefix(codecs.BOM_UTF8)[: len(_OPENING)]


class JournalFile:
    """A journal's file, and how far this process has read or written it.

    A writer holds the operating system's lock on `<path>.lock`, which ends with its process however
    that dies. One that is `read_only` takes no lock, so another process may be writing.
    """

    def __init__(self, path: str | os.PathLike[str], read_only: bool = False) -> None:
        self.path = Path(path).expanduser().resolve()
        self._read_only = read_only
        self._size = 0  # bytes of whole records
        self._repair = b""  # what the next write must add to end the last line
        self._torn = 0  # bytes after the last whole record
        self._unlock: Callable[[], Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_unlock": None}

    def to_record(self) -> dict[str, Any]:
        """Return the path and how far the file has been read or written, for a pickle."""
        place = {"size": self._size, "repair": self._repair, "torn": self._torn}
        return {"path": str(self.path)} | place

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Return the file of a pickled record, which goes on where that one was."""
        file = cls(record["path"])
        file._size, file._repair, file._torn = record["size"], record["repair"], record["torn"]
        return file

    def acquire(self, running: bool = False) -> None:
        """Become the writer. With `running`, other objects in this process are refused too."""
        if _running.get((os.getpid(), self.path), self) is not self:
            raise JournalError(f"The journal {self.path} is in use by another run.")
        if self._unlock is None:
            self._lock()
        if running:
            _running[os.getpid(), self.path] = self

    @property
    def is_running(self) -> bool:
        """Whether a run's own loop is writing this file, as opposed to ask and tell."""
        return _running.get((os.getpid(), self.path)) is self

    def release(self) -> None:
        """Let another writer take over. The next `append` becomes the writer again."""
        if self.is_running:
            del _running[os.getpid(), self.path]
        if self._unlock is not None:
            self._unlock()
        self._unlock = None

    def _lock(self) -> None:
        """Lock out other processes, until `release` or until this object is gone."""
        import filelock  # a run without a journal need not wait for it

        lock = filelock.FileLock(
            f"{self.path}.lock", thread_local=False, is_singleton=True, fallback_to_soft=False
        )
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise JournalError(f"The journal {self.path} is in use by another process.") from None
        except OSError as error:
            # An error without a file's name says that the file system has no locks, as on some
            # clusters. The check of the size in `append` still holds there.
            if error.filename:
                raise JournalError(f"The journal {self.path} cannot be opened: {error}") from error
        self._unlock = weakref.finalize(self, lock.release)

    def run_name(self) -> str:
        """Return the random name in the header. For a journal without one, a checksum of that."""
        with contextlib.suppress(OSError, ValueError), open(self.path, "rb") as file:
            header = file.readline()
            return str(json.loads(header).get("run", zlib.crc32(header)))
        return ""

    def read(self) -> list[Any]:
        """Return every whole record. A torn last line is left until the next `append`."""
        if self.path.exists() and not self.path.is_file():
            raise JournalError(f"The journal {self.path} is not a regular file.")
        if not self._read_only:
            self.acquire()
        records: list[Any] = []
        if not self.path.exists():
            return records
        with open(self.path, "rb") as file:
            if not _OPENING.startswith(_opening_of(file)):
                raise JournalError(f"{self.path} exists and is not a journal. Choose another path.")
            file.seek(0)
            for line in file:
                try:
                    records.append(json.loads(line))
                except (ValueError, RecursionError):
                    if line.endswith(b"\n") and line.strip():
                        raise JournalError(
                            f"Line {len(records) + 1} of the journal {self.path} is damaged. Mend "
                            "or delete that line to go on."
                        ) from None
                    if not line.endswith(b"\n"):
                        self._torn = len(line)
                        break
                self._size += len(line)
                self._repair = b"" if line.endswith(b"\n") else b"\n"
        return records

    def append(self, records: list[dict[str, Any]], durable: bool = True) -> None:
        """Write all the records or none. `durable` waits until they are on the disk."""
        lines = [json.dumps(r, separators=(",", ":"), allow_nan=False) + "\n" for r in records]
        with _writing:
            self._append(self._repair + "".join(lines).encode(), durable)

    def _append(self, data: bytes, durable: bool) -> None:
        """Append bytes, unless another writer has changed the file."""
        if self._unlock is None:
            self.acquire()
        try:
            with open(self.path, "ab", buffering=0) as file:
                if file.tell() != self._size + self._torn:
                    raise JournalError(
                        f"The journal {self.path} was changed by another writer. To resume from "
                        "it, set up a new algorithm."
                    )
                self._write(file, data, durable)
            if self._size == 0:
                self._sync_folder()
        except OSError as error:
            raise JournalError(f"The journal {self.path} cannot be written: {error}") from error
        self._size, self._repair = self._size + len(data), b""

    def _write(self, file: Any, data: bytes, durable: bool) -> None:
        """Replace any torn line by these bytes. After an error, take back what was written."""
        if self._torn:
            file.truncate(self._size)
            self._torn = 0
        try:
            while data:
                data = data[file.write(data) :]
            if durable:
                os.fsync(file.fileno())
        except BaseException:
            file.truncate(self._size)
            raise

    def _sync_folder(self) -> None:
        """Make a new file's name durable, where the system allows it."""
        with contextlib.suppress(OSError):
            handle = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
