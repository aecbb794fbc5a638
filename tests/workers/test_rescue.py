"""A run that a signal cuts short hands over its evaluations."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from toys import Bowls, run

from pymoo_spmo import study

HERE = Path(__file__).parents[1]
SIGNALLED = """if True:
    import os, sys
    from toys import Bowls, run
    run(Bowls(lambda x, out, call: call == 8 and os.kill(os.getpid(), int(sys.argv[1]))), 30)"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_without_a_journal_is_rescued(number, tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", SIGNALLED, str(int(number))],
        env=os.environ | {"PYTHONPATH": str(HERE)},
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # as under nohup it is not
        capture_output=True,
        text=True,
    )
    assert done.returncode == 128 + number
    saved = re.search("initial_data='(.*)'", done.stderr)[1]
    assert Path(saved).parent == tmp_path
    assert_array_equal(
        run(Bowls(), 1, initial_data=saved).pop[:7].get("X"), run(Bowls(), 7).pop.get("X")
    )


def test_the_users_handlers_are_respected_and_restored():
    seen = []
    before = signal.signal(signal.SIGHUP, mine := lambda *_: seen.append("mine"))
    try:
        res = run(Bowls(lambda x, out, call: call == 3 and signal.raise_signal(signal.SIGHUP)), 6)
        assert (seen, len(res.pop)) == (["mine"], 6)
        assert signal.getsignal(signal.SIGHUP) is mine
        assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    finally:
        signal.signal(signal.SIGHUP, before)


def test_a_failed_run_of_a_study_leaves_no_file(tmp_path):
    problem = Bowls(lambda x, out, call: call == 4 and 1 / 0)
    failures = study.compare([problem], ["sobol"], budget=6, seeds=1, progress=False).failures
    assert "ZeroDivisionError" in failures[0]
    assert not list(tmp_path.iterdir())
