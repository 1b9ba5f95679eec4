"""Detours that the switches take by themselves, and the replanning that follows."""

import pytest

from ncm_ryu.api.reports import summary
from ncm_ryu.controller.model.rules import Port
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.networks import duplex

TRIANGLE = duplex("st sa at")
ST = "s", "t", 0


def start(sim, kind, receivers="t"):
    """Return a session of this kind from s, and its group."""
    if kind in ("ipv4", "ipv6"):
        group = GROUP if kind == "ipv4" else "ff15::1"
        for name in receivers:
            sim.hosts[name].join(group)
        sim.wait(0.1)
        sim.stream("s", 1, group=group, first=10**6)
        sim.wait(0.5)
        return sim.controller.sessions.all(automatic=True)[-1], group
    fields = {"mode": "tm"} if kind == "tm" else {"recovery_ms": 100} if kind == "recovery" else {}
    return sim.create(source="s", receivers=list(receivers), time_limit_s=0.01, **fields), GROUP


def status(sim, session):
    return summary(session, sim.controller)


def missing(sim, name, sent, group=GROUP):
    """Return how many of the datagrams did not arrive. None may have come twice."""
    got = sim.hosts[name].datagrams(group)
    assert len(got) == len(set(got))
    return len(set(sent) - set(got))


def cut_under_traffic(sim, link, group=GROUP, count=400):
    sent = sim.stream("s", count, group=group)
    sim.wait(0.0505)
    sim.set_cable(link, up=False)
    sim.wait(1)
    return sent


def declare_dead(sim, link):
    """Do what discovery does when no probe crosses a link whose ports stay up."""
    sim.silent.update(sim.cables[link])
    for node, number in sim.cables[link]:
        sim.controller.topology.links[Port(sim.dpids[node], number)].up = False
    sim.controller.topology.changed("the link is silent")


@pytest.mark.parametrize("controller", ["up", "down"])
@pytest.mark.parametrize("kind", ["tm", "ncm", "recovery", "ipv4", "ipv6"])
def test_a_cut_costs_only_what_was_on_the_link(simulate, kind, controller):
    sim = simulate(TRIANGLE, "sta", capacity=100)
    session, group = start(sim, kind, "ta")
    assert status(sim, session).links_without_detour == []
    if controller == "down":
        sim.kill_controller()
    sent = cut_under_traffic(sim, ST, group, 250)
    assert missing(sim, "t", sent, group) == missing(sim, "a", sent, group) == missing(sim, "s", [], group) == 0
    addresses = {frame[:12] for frame in sim.hosts["t"].frames if frame.endswith(tuple(sent[::10]))}
    assert len(addresses) == 1
    if controller == "up":
        assert (session.state, sim.controller.failover.diverted) == ("active", frozenset())
        assert sim.controller.supervisor.repairs == 1
