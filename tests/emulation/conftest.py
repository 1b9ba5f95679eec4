import pytest

from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.services import Services
from topologies import load_network

collect_ignore = ["faulty_app.py"]  # Only a manager can import it.


@pytest.fixture(scope="module")
def fig11():
    with Testbed(lay_out(load_network("fig1"), ["s", "t1", "t2"], 10.0, host_links=2)) as testbed:
        yield testbed


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failed test shows the end of its controller's log."""
    report = yield
    for value in getattr(item, "funcargs", {}).values():
        if (
            report.failed
            and isinstance(value, Services)
            and hasattr(value, "controller")
            and value.controller.log.exists()
        ):
            report.sections.append(("controller log", value.controller.log.read_text()[-3000:]))
    return report
