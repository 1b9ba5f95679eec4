"""Settings for all tests: seeded property tests, and private namespaces for the Mininet tests."""

import contextlib
import os

import pytest
from hypothesis import settings

from emulation.system.isolation import is_isolated, isolate
from topologies import NcmError

pytest.register_assert_rewrite("tests.emulation.checks")
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """As root, the whole run moves into private namespaces, unless it leaves the Mininet tests out."""
    if "not mininet" not in config.getoption("markexpr"):
        with contextlib.suppress(NcmError):
            isolate()


def pytest_runtest_setup(item):
    if item.get_closest_marker("mininet") and not is_isolated():
        reason = "needs root and private namespaces; run scripts/test"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
