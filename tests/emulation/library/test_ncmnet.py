"""`NcmNet` as a script uses it, on one small network."""

import io
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from mininet.cli import CLI
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo

from emulation import NcmNet
from emulation.system.processes import wait_for
from topologies import BadInput

pytestmark = pytest.mark.mininet


class Triangle(Topo):
    def build(self):
        for name in ("left", "right", "a-long-name-s1"):
            self.addSwitch(name, cls=OVSSwitch)
        self.addLink("left", "right", bw=4, delay="20ms", cost=3, cls=TCLink)
        self.addLink("left", "a-long-name-s1", bw=8, oneway=True, cost=7)
        self.addLink("a-long-name-s1", "right", bw=8, loss=1, cost=7)
        self.addLink(self.addHost("alice"), "left")
        self.addLink(self.addHost("bob"), "right", delay="5ms")


@pytest.fixture(scope="module")
def net():
    with NcmNet(
        topo=Triangle(), link=TCLink, switch=partial(OVSSwitch, protocols="OpenFlow13"), unit_mbps=2
    ) as running:
        yield running


@pytest.fixture
def session(net):
    created = net.multicast("alice", ["bob"], group="239.1.1.1")
    yield created
    net.api.call("DELETE", f"/sessions/{created['id']}")


def link(net, source, target):
    [found] = (
        each
        for each in net.api.call("GET", "/topology")["links"]
        if (each["source"], each["target"]) == (source, target)
    )
    return found


def test_it_is_a_mininet_whose_hosts_reach_each_other(net, tmp_path):
    assert isinstance(net, Mininet)
    assert net.pingAll(timeout="5") == 0
    (tmp_path / "typed").write_text(f"sh ovs-ofctl -O OpenFlow13 dump-flows left > {tmp_path}/rules\n")
    with (tmp_path / "typed").open() as typed:
        CLI(net, stdin=typed, script=str(tmp_path / "typed"), stdout=io.StringIO())
    assert "actions=CONTROLLER" in (tmp_path / "rules").read_text()


def test_the_controller_is_told_of_each_direction(net):
    def figures(*ends):
        return [link(net, *ends)[key] for key in ("capacity", "delay", "cost", "loss")]

    assert figures("right", "left") == [4, 20, 3, 0]
    assert figures("a-long-name-s1", "right") == [8, 0, 7, 0.01]
    assert (figures("left", "a-long-name-s1")[0], figures("a-long-name-s1", "left")[0]) == (8, 0)


def test_a_stream_meets_the_delay_of_switch_and_host_links_from_any_thread(net, session):
    with ThreadPoolExecutor() as pool:
        figures = pool.submit(net.measure, session, seconds=0.3).result()["bob"]
    assert (figures["received"], figures["corrupt"]) == (figures["sent"], 0)
    assert figures["delay_ms"] >= 25


def test_a_link_limits_the_rate_and_can_be_changed_unknown_to_the_controller(net, session):
    net.change_link("left", "right", bw=1, describe=False)
    try:
        assert net.measure(session, mbps=1.8, seconds=0.6)["bob"]["loss"] > 0.2
        assert link(net, "left", "right")["capacity"] == 4
    finally:
        net.change_link("left", "right", bw=4)


def test_an_interface_is_configured_as_with_tclink(net):
    [(near, _)] = net["left"].connectionsTo(net["right"])
    near.config(delay="60ms")
    try:
        assert (link(net, "left", "right")["delay"], link(net, "right", "left")["delay"]) == (60, 20)
        assert link(net, "left", "right")["capacity"] == 4
    finally:
        near.config(delay="20ms")


@pytest.mark.parametrize("silent", [False, True])
def test_a_stream_goes_round_a_cut_link(net, session, silent):
    net.change_link("a-long-name-s1", "right", loss=0)
    with net.stream(session, seconds=20) as stream:
        net.cut("left", "right", silent=silent)
        wait_for(lambda: not link(net, "left", "right")["up"], "the controller to notice")
        wait_for(lambda: net.api.call("GET", f"/sessions/{session['id']}/status")["installed"], "the repair")
        time.sleep(0.3)  # This is the length of the stream, not a wait for a condition.
    assert net.measure(session, seconds=0.1)["bob"]["loss"] == 0
    net.mend("left", "right")
    assert link(net, "left", "right")["up"]
    assert 0 < stream.results["bob"]["received"] <= stream.results["bob"]["sent"]


def test_a_hosts_link_is_cut_and_mended_while_its_shell_is_busy(net, session):
    net["bob"].sendCmd("sleep 60")
    try:
        net.cut("bob", "right")
        net.mend("bob", "right")
        wait_for(lambda: net.measure(session, seconds=0.1)["bob"]["loss"] == 0, "the stream to return")
    finally:
        net["bob"].sendInt()
        net["bob"].waitOutput()


def test_receivers_of_an_igmp_session_are_joined_before_the_stream_starts(net):
    session = net.multicast("alice", igmp=True, group="239.1.1.2")
    assert net.measure(session, receivers=["bob"], seconds=0.2)["bob"]["loss"] == 0
    net.api.call("DELETE", f"/sessions/{session['id']}")


def test_nodes_and_links_can_be_added_and_removed_while_it_runs(net):
    net.addLink(net.addHost("carol"), net.addSwitch("s9"))
    net.addLink("s9", "left", bw=5, delay="1ms")
    assert link(net, "left", "s9")["capacity"] == 5
    session = net.multicast("alice", "carol")
    assert net.measure(session, seconds=0.2)["carol"]["loss"] == 0
    net.api.call("DELETE", f"/sessions/{session['id']}")
    del net["s9"], net["carol"]

    def working_links():  # The controller may go on listing the link as down, as it does on the kernel datapath.
        return [each for each in net.api.call("GET", "/topology")["links"] if each["up"]]

    wait_for(lambda: "s9" not in str(working_links()), "the link to go")
    assert net.pingAll(timeout="5") == 0


def test_iperf_leaves_other_iperf_processes_alone(net):
    other = net["bob"].popen(["iperf", "-s", "-p", "6001"])
    assert [rate.endswith("bits/sec") for rate in net.iperf(l4Type="UDP", udpBw="1M", seconds=0.3)[1:]] == [True, True]
    assert other.poll() is None
    other.kill()
    other.communicate()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: net.multicast("alise", ["bob"]), "no node is named 'alise'.*alice"),
        (lambda net: net.multicast("alice", ["a-long-name-s1"]), "is a switch; name a host"),
        (lambda net: net.multicast("alice", ["bob"], colour=1), "colour"),
        (lambda net: net.cut("alice", "bob"), "no link joins alice and bob; the first has links to left"),
        (lambda net: net.change_link("left", "right", speed=1), "no speed to change"),
        (lambda net: net.addLink("left", "right", delay="soon"), "delay must be a time"),
        (lambda net: net.addHost("x; reboot"), "cannot name a host"),
        (lambda net: net.addSwitch("left"), "already a node"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(net, call, message):
    before = len(net), len(net.links)
    with pytest.raises(BadInput, match=message):
        call(net)
    assert (len(net), len(net.links)) == before


def test_a_tree_above_its_rate_does_not_harm_another_reservation(net):
    """Both share the link of 4 Mbit/s, which the greedy one alone would fill twice."""
    greedy, modest = (net.multicast("alice", ["bob"], mode="tm", unit_mbps=1.9) for _ in range(2))
    with net.stream(greedy, mbps=8, seconds=1.5) as flood:
        time.sleep(0.3)  # This is the length of the burst that the meter allows, with room to spare.
        figures = net.measure(modest, mbps=1.5, seconds=1)["bob"]
    for session in (greedy, modest):
        net.api.call("DELETE", f"/sessions/{session['id']}")
    assert (figures["loss"], figures["delay_ms"] >= 25) == (0, True)
    assert flood.results["bob"]["goodput_mbps"] < 2.5
