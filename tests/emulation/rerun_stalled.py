"""A pytest plugin that runs failed tests once more, but only if the machine stalled during every failure.

scripts/test loads it with `-p tests.emulation.rerun_stalled`. The Mininet tests send real traffic in real time, so a
stall can lose datagrams through no fault of the code. Any other failure fails the run, and so does a failed rerun.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from emulation.system.shaping import QUEUE_MS

THRESHOLD_MS = QUEUE_MS
"""The shortest stall that can explain a failure.

After a stall, a sender sends all its overdue datagrams at once, and a link's queue holds 60 ms of them. The relays wait
at least 120 ms for a missing frame (the controller's `JITTER_MS`), so the queue is the first to give way.
"""


class Stall(NamedTuple):
    """A time during which one CPU ran nothing of ours. `end_s` is wall-clock time, as in pytest's reports."""

    cpu: int
    end_s: float
    length_ms: float


def longest_stall(stalls, start_s, stop_s):
    """Return the longest stall that overlaps this interval, or None."""
    during = [stall for stall in stalls if stall.end_s >= start_s and stall.end_s - stall.length_ms / 1000 <= stop_s]
    return max(during, key=lambda stall: stall.length_ms, default=None)


class StallReruns:
    """Runs the stall monitor beside the tests, and judges the failures when the run ends."""

    def __init__(self):
        self.failures = []

    def pytest_sessionstart(self):
        command = [sys.executable, "-I", Path(__file__).with_name("stall_monitor.py"), str(THRESHOLD_MS)]
        pipe = subprocess.PIPE
        self.monitor = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, process_group=0)
        if (first_line := self.monitor.stderr.readline()) != "ready\n":
            print(first_line, end="", file=sys.stderr)

    def pytest_runtest_logreport(self, report):
        """Each report covers one phase, so a stall during a test's set-up does not excuse a failure in its body."""
        if report.failed:
            self.failures.append(report)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionfinish(self, session):
        yield  # The testbeds are removed and the failures are printed first.
        stalls = [Stall(**json.loads(line)) for line in self.monitor.communicate()[0].splitlines()]
        if session.exitstatus != pytest.ExitCode.TESTS_FAILED or session.shouldfail or not self.failures:
            return  # `shouldfail` means that -x or --maxfail left tests out, which a rerun would not make up for.
        causes = [longest_stall(stalls, failure.start, failure.stop) for failure in self.failures]
        for failure, stall in zip(self.failures, causes, strict=True):
            if stall:
                print(f"{failure.nodeid} failed while CPU {stall.cpu} stalled for {stall.length_ms:.0f} ms")
            else:
                print(f"{failure.nodeid} failed with no measured stall of {THRESHOLD_MS} ms or more")
        if all(causes):
            print("Running these tests once more, on fresh testbeds", flush=True)
            tests = dict.fromkeys(failure.nodeid for failure in self.failures)
            command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
            if subprocess.run(command, cwd=session.config.rootpath).returncode == 0:
                session.exitstatus = pytest.ExitCode.OK


def pytest_configure(config):
    config.pluginmanager.register(StallReruns(), "stall-reruns")
