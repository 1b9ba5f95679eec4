"""What `NcmNet` refuses before anything starts, and how it reads a link's keywords. These tests need no root."""

import os

import pytest
from mininet.node import OVSBridge
from mininet.topo import LinearTopo, Topo

from emulation import NcmNet
from emulation.system.shaping import LinkEnd
from emulation.testbed.link_options import read_link_options
from topologies import BadInput, NcmError


def two_switches(name="s2", cls=None, **link):
    topo = Topo()
    topo.addLink(topo.addSwitch("s1"), topo.addSwitch(name, **({"cls": cls} if cls else {})), **link)
    return topo


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"topo": two_switches("$(id)")}, "cannot name a switch"),
        ({"topo": two_switches("s" * 16)}, "up to 15 letters"),
        ({"topo": two_switches(cls=OVSBridge)}, "only OpenFlow switches"),
        ({"topo": two_switches(bw="10m")}, "bw must be a number of Mbit/s"),
        ({"topo": two_switches(bw=float("nan"))}, "bw must be a number of Mbit/s"),
        ({"topo": two_switches(loss=101)}, "percentage from 0 to 100"),
        ({"topo": two_switches(loss=60, loss_burst=1)}, "bursts as short as 1"),
        ({"topo": two_switches(delay="5 weeks")}, "such as '5ms'"),
        ({"topo": LinearTopo(501)}, "at most 500"),
        ({"topo": LinearTopo}, "must be a Mininet Topo"),
        ({"topo": "fig1", "hosts": ["t3"]}, "'t3' is not a node"),
        ({"topo": "fig1", "scale": 0}, "scale must be"),
        ({"topo": "fig1", "network": "fig1"}, "either topo or network"),
    ],
)
def test_a_mistake_is_refused_before_root_is_needed(monkeypatch, arguments, message):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(BadInput, match=message):
        NcmNet(**arguments)


def test_without_root_the_error_names_sudo(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    with pytest.raises(NcmError, match="with sudo"):
        NcmNet(topo=LinearTopo(2))


def test_without_open_vswitch_the_error_names_its_package(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr("shutil.which", lambda program: None if program.startswith("ovs") else program)
    with pytest.raises(NcmError, match=r"ovs-vswitchd.*apt-get install openvswitch-switch`"):
        NcmNet(topo=LinearTopo(2))


@pytest.mark.parametrize(("delay", "ms"), [("5ms", 5), ("0.5s", 500), ("250us", 0.25), (2000, 2), (None, 0)])
def test_a_delay_is_read_as_tc_reads_it(delay, ms):
    assert read_link_options({"delay": delay})[0].delay_ms == ms


def test_each_direction_may_have_keywords_of_its_own():
    forward, backward = read_link_options({"bw": 10, "loss": 2, "params2": {"bw": 1}, "oneway": True})
    assert [(each.mbps, each.loss, each.usable) for each in (forward, backward)] == [(10, 0.02, True), (1, 0.02, False)]


def test_a_link_with_no_rate_only_delays():
    direction = LinkEnd("x", None, delay_ms=5).direction()
    assert {direction.due_s(1500, 1.0, 0.5) for _ in range(1000)} == {1.005}
