"""What `run` does while it waits: it follows its TOML file, and keeps a page up to date."""

import html
import time
import warnings
from pathlib import Path
from typing import Any

from pymoo_spmo._cli import note
from pymoo_spmo._cli.campaign import Assignments, Campaign, variables_values
from pymoo_spmo._cli.desk import Desk
from pymoo_spmo._cli.status import page_path, run_text
from pymoo_spmo._protocol.base import result_of
from pymoo_spmo._space.space import Space
from pymoo_spmo._support.files import write_whole
from pymoo_spmo._support.runtime import import_quietly
from pymoo_spmo.errors import JournalError, SPMOWarning

_RELOAD = 30  # seconds, after which a browser loads the page again


class LiveRun:
    """A campaign that is being run.

    Attributes:
        campaign: As the file last was without a fault.
        folder: That of its jobs.
        desk: Where other commands leave their notes.
    """

    def __init__(self, file: Path, given: Assignments, page: Path | None) -> None:
        self._file, self._given, self._page = file, given, page and page_path(page, "--report")
        self._text, self._page_is_due = file.read_bytes(), 0.0
        self._made: tuple[Any, str] = None, ""  # what the last report was made from, and its text
        self.campaign = self._read()
        self.folder, journal = _places(self.campaign)
        self.desk = Desk(journal)

    def is_wanted_elsewhere(self) -> bool:
        """Do what is due, and return whether a command or an edit calls for a resume."""
        if time.monotonic() > self._page_is_due:
            self.write_page(reloads=True)
        try:
            is_edited = self._file.read_bytes() not in (self._text, b"")
        except OSError:  # an editor is replacing it
            is_edited = False
        return bool((is_edited and self.reread()) or self.desk.guests())

    def reread(self) -> bool:
        """Take the file as it is now, and return whether it is without a fault."""
        try:
            self._text = self._file.read_bytes()
            if _places(new := self._read()) != _places(self.campaign):
                raise ValueError("Its journal and its folder cannot change during a run.")
            with warnings.catch_warnings(action="ignore", category=SPMOWarning):  # a resume warns
                new.read_only_algorithm()
        except (OSError, ValueError, JournalError) as error:
            note(f"The run goes on without the edit of {self._file}. {error}")
            return False
        self.campaign = new
        return True

    def write_page(self, reloads: bool) -> None:
        """Write the report, under the state of the run. That takes at most a tenth of the time."""
        if (page := self._page) is None:
            return
        began, draft = time.monotonic(), page.with_name(f".{page.name}")
        try:
            with warnings.catch_warnings(action="ignore", category=SPMOWarning):
                result = result_of(self.campaign.read_only_algorithm(), None)
                if (sources := (self._text, self.desk.journal.path.stat().st_size)) != self._made[
                    0
                ]:
                    import_quietly("explain").report(result, draft)
                    self._made = sources, draft.read_text("utf-8")
                    draft.unlink()
            state = html.escape(run_text(result, self.campaign.budget))
            top = f"</h1>\n<pre>As of {time.strftime('%Y-%m-%d %H:%M')}: {state}</pre>"
            refresh = f'<meta http-equiv="refresh" content="{_RELOAD}">\n' * reloads
            text = self._made[1].replace("</head>", f"{refresh}</head>", 1).replace("</h1>", top, 1)
            write_whole(page, text.encode())
        except Exception as error:  # no page is worth ending the run for
            note(f"{page} was not written: {error}")
        now = time.monotonic()
        self._page_is_due = now + max(10 * (now - began), _RELOAD)

    def _read(self) -> Campaign:
        campaign = Campaign(self._file, runs=True)
        if values := variables_values(Space.of(campaign.problem), self._given):
            campaign.options["given"] = campaign.options.get("given", {}) | values
        return campaign


def _places(campaign: Any) -> tuple[str, Path]:
    return campaign.problem.simulate.folder, campaign.options["journal"]
