"""Users' applications beside ours, on real switches. scripts/check-ryu runs these under Ryu's manager too."""

import subprocess
from pathlib import Path

import pytest

from emulation.experiments.experiment import multicast_session
from emulation.system.processes import run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.emulation.checks import assert_whole, ofctl, send_and_receive
from tests.ncm_ryu.controller.networks import duplex
from topologies import Request

pytestmark = pytest.mark.mininet
APPS = (Path(__file__).parents[2] / "docs/examples/own_app.py", Path(__file__).with_name("faulty_app.py"))
REQUEST = Request("s", ("x",), 2)


@pytest.fixture(scope="module")
def testbed():
    with Testbed(lay_out(duplex("sa ax sx"), "sx", 5.0), apps=APPS) as running:
        yield running


def logged(testbed, text):
    wait_for(lambda: text in testbed.controller.log.read_text(), text)
    return testbed.controller.log.read_text().count(text)


def ping_nobody(testbed, address):
    with testbed.inside("VH-s"):
        run("ip", "neighbour", "add", address, "lladdr", "02:00:00:00:00:99", "dev", testbed.node("VH-s").intf())
        subprocess.run(["ping", "-c1", "-W0.01", address], capture_output=True)
    logged(testbed, f"stray ping from 10.0.0.1 to {address}")


def assert_a_stream_arrives(testbed):
    with multicast_session(testbed, REQUEST):
        assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.5))


def test_an_app_written_for_ryu_gets_events_and_keeps_its_rule_while_ours_works(testbed):
    for dpid in (1, 2, 3):
        logged(testbed, f"switch {dpid} has ")
    assert_a_stream_arrives(testbed)
    assert all("priority=10,icmp" in ofctl("dump-flows", bridge.name) for bridge in testbed.net.switches)
    ping_nobody(testbed, "10.0.9.1")


def test_an_exception_in_a_handler_ends_neither_app(testbed):
    for address in ("10.0.9.2", "10.0.9.3"):
        ping_nobody(testbed, address)
    pings = logged(testbed, "stray ping")
    logged(testbed, f"RuntimeError: their fault {pings}")
    logged(testbed, f"ValueError: invalid literal for int() with base 10: 'on the loop {pings}'")
    wait_for(lambda: logged(testbed, "NcmApp: Exception occurred") == pings, "our handler's exceptions")
    assert_a_stream_arrives(testbed)
