"""Faults of the network and of the controller, with traffic flowing through real switches."""

import contextlib
import itertools
import json
import socket
import sys
import threading
from pathlib import Path

import pytest
from scapy.layers.l2 import ARP, Ether

from emulation.experiments.experiment import GROUP, multicast_session
from emulation.system.processes import run, wait_for
from emulation.testbed.faults import Faults
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from ncm_ryu.client import Unreachable
from tests.emulation.checks import (
    assert_whole,
    installed,
    links_of,
    ofctl,
    read_session,
    send_and_receive,
    undisturbed_stream,
)
from tests.ncm_ryu.controller.networks import duplex
from topologies import NcmError, Request

pytestmark = pytest.mark.mininet
ROOT = Path(__file__).parents[2]
REQUEST = Request("s", ("t",), 2)
BYSTANDER = "239.1.1.2"


@pytest.fixture(scope="module")
def testbed():
    with Testbed(lay_out(duplex("sa sb sc at bt ct su"), "stu", 10.0)) as running:
        yield running


def restart_controller(testbed):
    testbed.controller.kill()
    testbed.start_controller()
    testbed.wait_until_discovered()


@pytest.mark.parametrize("fault", ["link", "silent", "switch"])
def test_a_fault_is_routed_round_and_another_session_loses_nothing(testbed, fault):
    faults = Faults(testbed)
    with (
        multicast_session(testbed, REQUEST, unit_mbps=2) as session,
        multicast_session(testbed, Request("s", ("u",), 1), group=BYSTANDER),
        undisturbed_stream(testbed, "u", BYSTANDER),
    ):
        link = min(links_of(session))
        part = link[0] if fault == "switch" else link
        getattr(faults, fault)(part, up=False)
        wait_for(lambda: link not in links_of(read_session(testbed, session)), "the repair")
        assert_whole(*send_and_receive(testbed, REQUEST, 3, 0.3))
        getattr(faults, fault)(part, up=True)
    testbed.wait_until_discovered()


def test_a_receiver_whose_relay_is_killed_is_reported_and_served_again_when_it_restarts(testbed):
    with multicast_session(testbed, REQUEST) as session:
        Faults(testbed).relay("t", up=False)
        [problem] = wait_for(lambda: read_session(testbed, session)["problems"], "the report")
        assert (problem["receiver"], "no relay" in problem["reason"]) == ("VH-t", True)
        Faults(testbed).relay("t", up=True)
        wait_for(lambda: read_session(testbed, session)["state"] == "active", "recovery")
        assert_whole(*send_and_receive(testbed, REQUEST, 3, 0.3))


def test_an_emptied_switch_is_reconciled_and_other_applications_rules_stay(testbed):
    ofctl("add-group", "s1", "group_id=7,type=all,bucket=output:1")
    ofctl("add-flow", "s1", "cookie=0x77,priority=7,tcp,actions=group:7")
    with multicast_session(testbed, REQUEST):
        before = installed(testbed)
        ofctl("del-flows", "s1", "cookie=0x4e43000000000000/0xffff000000000000")
        wait_for(lambda: installed(testbed) == before, "the rules to be back")
        restart_controller(testbed)
        assert installed(testbed) == before
        assert_whole(*send_and_receive(testbed, REQUEST, 3, 0.3))
    assert sum("group_id=7," in line or "cookie=0x77" in line for line in installed(testbed)) == 2


def test_a_full_table_rolls_the_request_back(testbed):
    before, bridge = installed(testbed), testbed.node("t")
    limit = ["create", "Flow_Table", f"flow_limit={ofctl('dump-flows', bridge.name).count('actions')}"]
    bridge.vswitch.vsctl(
        "--", "--id=@t", *limit, "overflow_policy=refuse", "--", "set", "Bridge", bridge.name, "flow_tables:0=@t"
    )
    with pytest.raises(NcmError, match=r"switch t failed.*TABLE_FULL"), multicast_session(testbed, REQUEST):
        pass
    bridge.vswitch.vsctl("clear", "Bridge", bridge.name, "flow_tables")
    assert installed(testbed) == before


def test_kill_9_amid_requests_loses_nothing_that_was_acknowledged_and_no_datagram(testbed):
    acknowledged = []

    def request_until_killed():
        with contextlib.suppress(NcmError):
            for number in itertools.islice(itertools.count(len(acknowledged) * 10), 10):
                body = {"source": "s", "receivers": ["u"], "unit_mbps": 0.1, "group": f"239.3.0.{number}"}
                acknowledged.append(testbed.api.call("POST", "/sessions", body)["id"])

    with multicast_session(testbed, REQUEST) as running, undisturbed_stream(testbed, "t", GROUP):
        for wanted in (2, 5):
            thread = threading.Thread(target=request_until_killed)
            thread.start()
            wait_for(lambda: len(acknowledged) >= wanted, "some answers")  # noqa: B023
            testbed.controller.kill()
            thread.join()
            with pytest.raises(Unreachable):
                testbed.api.call("GET", "/sessions")
            restart_controller(testbed)
        listed = {each["id"] for each in testbed.api.call("GET", "/sessions")["sessions"]} - {running["id"]}
    assert listed >= set(acknowledged)
    for number in listed:
        testbed.api.call("DELETE", f"/sessions/{number}")
    assert not [line for line in installed(testbed) if "priority=50000" in line]


def test_a_killed_worker_is_replaced(testbed):
    pid = testbed.controller.process.pid
    workers = " ".join(file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/children")).split()
    run("kill", "-9", *workers)
    wait_for(lambda: all(Path(f"/proc/{each}/stat").read_text().split()[2] == "Z" for each in workers), "their end")
    with multicast_session(testbed, REQUEST) as session:
        assert (len(workers), session["state"]) == (2, "active")


def test_a_flood_of_arp_is_stopped_in_the_switch_while_other_work_goes_on(testbed):
    frame = bytes(
        Ether(src="02:00:00:00:00:09", dst="ff:ff:ff:ff:ff:ff")
        / ARP(hwsrc="02:00:00:00:00:09", psrc="10.0.0.3", pdst="10.9.9.9")
    )
    with testbed.inside("VH-u"):
        flooder = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        flooder.bind(("h3-eth0", 0))

    def muted():
        for _ in range(200):
            flooder.send(frame)
        return "priority=60001,arp" in ofctl("dump-flows", testbed.node("u").name)

    with flooder, multicast_session(testbed, REQUEST), undisturbed_stream(testbed, "t", GROUP):
        wait_for(muted, "the port to be muted")
        with multicast_session(testbed, Request("s", ("u",), 1), group=BYSTANDER) as session:
            assert (muted(), session["state"]) == (True, "active")


def test_a_short_chaos_run_delivers_nothing_wrong_and_leaves_nothing():
    result = json.loads(run(sys.executable, ROOT / "benchmarks/chaos.py", "--events", "15", "--json"))
    assert (result["ratio"], sum(result["events"].values())) == (1, 15)
