"""Open an HTML page as a browser does."""

import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest


def program(name):
    """CI must run these checks; a user without the program need not."""
    if not (found := shutil.which(name)) and not os.environ.get("CI"):
        pytest.skip(f"{name} is not installed")
    return found


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def in_chromium(path, tmp_path):
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        f"user-data-dir={tmp_path / 'profile'}",
        "dump-dom",
    ]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [program("chromium"), *(f"--{flag}" for flag in flags), Path(path).as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    return Page(done.stdout)
