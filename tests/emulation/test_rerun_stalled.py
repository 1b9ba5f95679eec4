"""A failed test runs again only if the machine stalled during it.

These tests run pytest on small test files. Stopping the monitor's process stands in for a paused machine.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from ncm_ryu.controller.model.deployment import JITTER_MS
from tests.emulation.rerun_stalled import THRESHOLD_MS, Stall, longest_stall

ROOT = Path(__file__).parents[2]
HELPERS = """
import os, signal, subprocess, sys, time
from pathlib import Path
import pytest

def attempt(name):
    with Path(name).open("a") as file:
        file.write("x")
    return len(Path(name).read_text())

@pytest.fixture
def stall(pytestconfig):
    def pause(seconds=0.2):
        if plugin := pytestconfig.pluginmanager.get_plugin("stall-reruns"):
            plugin.monitor.send_signal(signal.SIGSTOP)
            time.sleep(seconds)
            plugin.monitor.send_signal(signal.SIGCONT)
    return pause
"""
STALLS_AND_FAILS_ONCE = """
def test_stalled(stall):
    stall()
    assert attempt("stalled") > 1
"""
FAILS_ONCE = """
def test_flaky():
    assert attempt("flaky") > 1
"""
FAILS_ONCE_UNDER_LOAD = """
def test_flaky():
    spin = "import time\\nend = time.monotonic() + 0.3\\nwhile time.monotonic() < end: pass"
    for process in [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(8)]:
        process.wait()
    assert attempt("flaky") > 1
"""


@pytest.fixture
def run_pytest(tmp_path):
    """Returns a function that runs a test file, and gives the exit status, each test's attempts and the output."""
    if subprocess.run(["chrt", "--fifo", "1", "true"]).returncode:
        pytest.skip("the stall monitor needs real-time priority")

    def run(tests, *flags):
        (tmp_path / "pytest.ini").write_text("[pytest]\n")
        (tmp_path / "test_inner.py").write_text(HELPERS + tests)
        command = [sys.executable, "-m", "pytest", "-q", "-p", "tests.emulation.rerun_stalled", *flags]
        environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60)
        attempts = {
            file.name: len(file.read_text()) for file in tmp_path.iterdir() if file.name in ("stalled", "flaky")
        }
        return done.returncode, attempts, done.stdout

    return run


@pytest.mark.mininet
def test_a_failure_during_a_stall_runs_again_and_the_stall_is_printed(run_pytest):
    status, attempts, output = run_pytest(STALLS_AND_FAILS_ONCE)
    assert (status, attempts) == (0, {"stalled": 2})
    assert int(re.search(r"test_stalled failed while CPU \d+ stalled for (\d+) ms", output)[1]) >= 150


@pytest.mark.mininet
@pytest.mark.parametrize("tests", [FAILS_ONCE, FAILS_ONCE_UNDER_LOAD], ids=["idle", "busy"])
def test_a_failure_with_no_stall_fails_the_run_although_it_would_pass_next_time(run_pytest, tests):
    status, attempts, output = run_pytest(tests)
    assert (status, attempts) == (1, {"flaky": 1})
    assert "test_flaky failed with no measured stall" in output


@pytest.mark.mininet
def test_a_stall_in_one_test_does_not_excuse_another(run_pytest):
    assert run_pytest(FAILS_ONCE + STALLS_AND_FAILS_ONCE)[:2] == (1, {"flaky": 1, "stalled": 1})


@pytest.mark.mininet
def test_a_failed_rerun_fails_the_run(run_pytest):
    assert run_pytest(STALLS_AND_FAILS_ONCE.replace("> 1", "> 2"))[:2] == (1, {"stalled": 2})


@pytest.mark.mininet
def test_a_run_that_stopped_at_its_first_failure_stays_failed(run_pytest):
    assert run_pytest(STALLS_AND_FAILS_ONCE + FAILS_ONCE, "-x")[:2] == (1, {"stalled": 1})


def test_only_a_stall_that_overlaps_the_failure_counts():
    before, first, last, after = Stall(0, 9.9, 900), Stall(0, 10.05, 100), Stall(1, 20.1, 200), Stall(1, 21, 900)
    assert longest_stall([before, after], 10, 20) is None
    assert longest_stall([before, first, after], 10, 20) == first
    assert longest_stall([before, first, last, after], 10, 20) == last


def test_the_relays_outwait_every_stall_below_the_threshold():
    assert THRESHOLD_MS <= JITTER_MS
