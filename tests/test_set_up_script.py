"""scripts/run, which builds the environment."""

import os
import re
import shutil
import subprocess
from pathlib import Path

HERE = Path(__file__).parent


# It logs its arguments, copies itself as a venv's interpreter, and finds no pinned torch.
FAKE_PYTHON = """#!/bin/sh
echo "$*" >>"$LOG"
case "$*" in
    --version) echo "Python {version}" ;;
    -c*) exit {is_old} ;;
    "-m venv --clear"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
    *torch==*) exit 1 ;;
esac
"""


def test_the_set_up_script_with_an_old_python_and_no_pinned_torch(tmp_path):
    shutil.copytree(HERE.parent / "scripts", tmp_path / "scripts")
    shutil.copy(HERE.parent / "pyproject.toml", tmp_path)
    (tmp_path / ".venv" / "bin").mkdir(parents=True)
    (tmp_path / ".venv" / "left-over").touch()

    def set_up(version, is_old):
        python = tmp_path / f"python{version}"
        python.write_text(FAKE_PYTHON.format(version=version, is_old=int(is_old)))
        python.chmod(0o755)
        settings = os.environ | {"PYTHON": str(python), "LOG": str(tmp_path / "log")}
        command = [tmp_path / "scripts" / "run", "echo", "ran"]
        return subprocess.run(command, env=settings, capture_output=True, text=True)

    refused = set_up("3.9", is_old=True)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert re.search(r"needs Python 3\.11.*Python 3\.9", refused.stderr)
    done = set_up("3.12", is_old=False)
    assert done.stdout == "ran\n"
    assert "another release" in done.stderr
    assert not (tmp_path / ".venv" / "left-over").exists()
    assert "--editable" in (log := (tmp_path / "log").read_text())
    assert "--quiet" not in log
