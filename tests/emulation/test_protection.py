"""Protection on real switches."""

import json
import sys
from pathlib import Path

import pytest

from emulation.experiments.experiment import multicast_session, offered_mbps, open_session, stream
from emulation.system.processes import run, wait_for
from emulation.testbed.faults import Faults
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.emulation.checks import assert_whole, links_of, read_session, undisturbed_stream
from tests.ncm_ryu.controller.networks import duplex
from topologies import LinkId, Request, load_network

pytestmark = pytest.mark.mininet
ROOT = Path(__file__).parents[2]
GROUP = "239.1.1.1"


def test_with_the_controller_dead_no_cut_of_the_fully_loaded_butterfly_loses_a_datagram():
    request = Request("s", ("t1", "t2"), 1, protect=1)
    with Testbed(lay_out(load_network("fig1"), ["s", "t1", "t2"], 2.0)) as testbed:
        session = open_session(testbed, request)
        testbed.controller.kill()
        faults = Faults(testbed)
        assert len(links_of(session)) == 9
        for link in sorted(map(LinkId._make, links_of(session))):
            with stream(testbed, request, offered_mbps(request, 2.0), 0.6) as (sender, receivers):
                wait_for(lambda: len(sender.sent_s) > 30, "the stream to be under way")
                faults.link(link, up=False)
            assert_whole(sender, [receiver.arrivals for receiver in receivers.values()])
            faults.link(link, up=True)
            wait_for(lambda link=link: is_up(testbed, link), "the link to be back")


def is_up(testbed, link):
    shown = (json.loads(run("ip", "-json", "link", "show", name))[0] for name in testbed.interfaces[link])
    return all("LOWER_UP" in each["flags"] for each in shown)


def test_the_controller_restores_protection_under_load_with_no_loss():
    with (
        Testbed(lay_out(duplex("sa sb sc sd at bt ct dt"), "st", 2.0)) as testbed,
        multicast_session(testbed, Request("s", ("t",), 2, protect=1)) as session,
        undisturbed_stream(testbed, "t", GROUP),
    ):
        cut = min(links_of(session))
        Faults(testbed).link(LinkId(*cut), up=False)

        def restored():
            now = read_session(testbed, session)
            return now["protected"] and cut not in links_of(now) and now["unprotected"]

        wait_for(restored, "a new protected plan, from a full search")


def test_the_spare_stream_repairs_random_loss(tmp_path):
    script = ROOT / "emulation/run_loss.py"
    run(sys.executable, script, "--rate", "2", "--loss", "3", "--duration", "2", "--unit", "2", "--out", tmp_path)
    runs = json.loads((tmp_path / "results.json").read_text())["runs"]
    loss = {each["mode"]: sum(got["loss"] for got in each["receivers"].values()) for each in runs}
    assert 0 < 2 * loss["protect"] < min(loss["tm"], loss["ncm"])
    assert not any(got["corrupt"] or got["duplicated"] for each in runs for got in each["receivers"].values())
    assert (tmp_path / "delivery.png").read_bytes().startswith(b"\x89PNG")


def test_the_failover_script_reports_a_repair_beside_protection(tmp_path):
    (tmp_path / "net.csv").write_text("source,target\ns,t\ns,a\ns,b\ns,c\na,t\nb,t\nc,t\n")
    flags = "--source s --receivers t --rate 2 --unit 2 --duration 3 --out"
    run(sys.executable, ROOT / "emulation/run_failover.py", tmp_path / "net.csv", *flags.split(), tmp_path)
    result, protected = json.loads((tmp_path / "results.json").read_text())["runs"]
    assert (protected["mode"], protected["protected"]) == ("protect", True)
    assert {(got["lost"], got["corrupt"], got["duplicated"]) for got in protected["receivers"].values()} == {(0, 0, 0)}
    assert (result["mode"], result["state"], result["served_rate"]) == ("replan", "active", 2)
    assert (result["at"], result["receivers"]["t"]["duplicated"]) == ("s→t", 0)  # Its detour may lose nothing at all.
    assert all(got["timeline_mbps"][-1] > 0 and got["corrupt"] == 0 for got in result["receivers"].values())


@pytest.mark.parametrize(("part", "node"), [("switch", "A"), ("relay", "K")])
def test_with_the_controller_dead_node_protection_loses_no_datagram_to_a_dead_switch_or_relay(part, node):
    """Switch A carries a path of each receiver, and the relay of K mixes for both."""
    request = Request("s", ("t1", "t2"), 1, protect="node")
    with Testbed(lay_out(load_network("fig1"), ["s", "t1", "t2"], 2.0)) as testbed:
        session = open_session(testbed, request)
        assert {each["node"] for each in session["uncovered"]} == {"s", "t1", "t2"}
        assert [mix["link"][0] for mix in session["plans"][session["chosen"]]["mixes"]] == ["K"]
        testbed.controller.kill()
        with stream(testbed, request, offered_mbps(request, 2.0), 1.5) as (sender, receivers):
            wait_for(lambda: len(sender.sent_s) > 30, "the stream to be under way")
            getattr(Faults(testbed), part)(node, up=False)
            sent_before = len(sender.sent_s)
        assert len(sender.sent_s) > sent_before + 30
        assert_whole(sender, [receiver.arrivals for receiver in receivers.values()])
