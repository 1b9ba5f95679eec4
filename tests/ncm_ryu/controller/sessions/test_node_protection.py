"""A multicast session loses datagrams to a dead switch or relay exactly where its answer says so."""

import pytest

from ncm_ryu.api import reports
from ncm_ryu.controller.model.spec import BadField
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.sessions.test_protection import FULL_MBPS
from tests.optimizer.networks import layered_plan, network_under

SHORTCUT = "sa sb am bm mc md ct dt ax xy yz zw wt"
"""The cheapest two paths from s to t meet at m. A longer way avoids it."""
HOURGLASS = "sa sb am bm mc md ct dt su au"
"""Every path to t passes m, and none to u has to."""


def answer(sim, session):
    return reports.summary(sim.controller.sessions.get(session.id), sim.controller)


def on_the_way(sim, session):
    return {(each.node, each.kind): each.receivers for each in answer(sim, session).uncovered if not each.at_end}


def set_part(sim, node, kind, *, up):
    if kind == "relay":
        sim.relays[node].running = up
    for link in [link for link in sim.cables if link.tail == node and kind == "switch"]:
        sim.set_cable(link, up=up)


def hosts_that_lose(sim, receivers, node, kind):
    before = {name: len(sim.hosts[name].datagrams()) for name in receivers}
    sent = sim.stream("s", 30, gap_s=0.006)
    sim.wait(0.06)
    set_part(sim, node, kind, up=False)
    sim.wait(0.8)
    return [name for name, count in before.items() if sim.hosts[name].datagrams()[count:] != sent]


def assert_as_answered(sim, session, receivers):
    """Stop the controller, and fail each switch and relay in turn that is not at an end."""
    named = {(each.node, each.kind): each.receivers for each in answer(sim, session).uncovered}
    sim.kill_controller()
    for node in sorted(sim.switches.keys() - {"s", *receivers}):
        for kind in ("switch", "relay") if node in sim.relays else ("switch",):
            lost = hosts_that_lose(sim, receivers, node, kind)
            assert [sim.layout.host_at(each).name for each in lost] == named.get((node, kind), []), (node, kind)
            set_part(sim, node, kind, up=True)
            sim.wait(0.1)


@pytest.mark.parametrize(
    ("fields", "exposed"),
    [
        ({"protect": 1}, {("m", "switch"): ["VH-t"]}),
        ({"protect_nodes": True, "mbps": 2, "recovery_ms": 100}, {}),
    ],
)
def test_node_protection_avoids_the_switch_that_link_protection_needs(simulate, fields, exposed):
    sim = simulate(duplex(SHORTCUT), "st", tick_s=0.005)
    session = sim.create(source="s", receivers=["t"], **fields)
    assert on_the_way(sim, session) == exposed
    assert_as_answered(sim, session, ["t"])


@pytest.mark.parametrize("recovery_ms", [0, 100])
def test_mixers_in_a_row_survive_each_switch_and_relay(simulate, recovery_ms):
    paths = layered_plan(1, width=3, depth=4, receivers=3, rate=3).paths
    sim = simulate(network_under(paths), ["s", *paths], tick_s=0.005)
    fields = {"rate": 2, "unit_mbps": FULL_MBPS, "protect_nodes": True, "recovery_ms": recovery_ms, "paths": paths}
    session = sim.create(source="s", receivers=list(paths), **fields)
    assert session.current.routing.subflows[0].plan.coding_links >= 3
    assert on_the_way(sim, session) == {}
    assert_as_answered(sim, session, list(paths))


@pytest.mark.parametrize(("recovery_ms", "kinds"), [(0, ["switch"]), (100, ["switch", "relay"])])
def test_a_host_that_joins_behind_a_cut_vertex_is_served_and_named_also_after_a_restart(simulate, recovery_ms, kinds):
    sim = simulate(duplex(HOURGLASS), "stu", tick_s=0.005)
    session = sim.create(source="s", receivers=["u"], igmp=True, protect_nodes=True, recovery_ms=recovery_ms)
    assert on_the_way(sim, session) == {}
    sim.hosts["t"].join(GROUP)
    sim.wait(2)
    installed = session.current.deployment
    sim.restart_controller()
    sim.wait(5)
    assert on_the_way(sim, session) == {("m", kind): ["VH-t"] for kind in kinds}
    assert (answer(sim, session).state, answer(sim, session).protect_nodes) == ("active", True)
    assert sim.controller.sessions.get(session.id).current.deployment.rules == installed.rules
    assert_as_answered(sim, session, ["t", "u"])


@pytest.mark.parametrize("amount", [{}, {"mbps": "max"}])
def test_a_repair_names_what_it_cannot_cover_and_covers_it_again_when_the_switch_is_back(simulate, amount):
    sim = simulate(duplex(SHORTCUT), "st", tick_s=0.005)
    session = sim.create(source="s", receivers=["t"], protect_nodes=True, **amount)
    assert hosts_that_lose(sim, ["t"], "y", "switch") == []
    assert on_the_way(sim, session) == {("m", "switch"): ["VH-t"]}
    count, sent = len(sim.hosts["t"].datagrams()), sim.stream("s", 300, gap_s=0.01)
    set_part(sim, "y", "switch", up=True)
    sim.wait(4)
    assert sim.hosts["t"].datagrams()[count:] == sent
    assert on_the_way(sim, session) == {}
    assert hosts_that_lose(sim, ["t"], "m", "switch") == []


def test_the_ends_are_listed_and_protection_can_be_raised_and_dropped(simulate):
    sim = simulate(duplex(SHORTCUT), "st")
    session = sim.change(sim.create(source="s", receivers=["t"], protect=1), protect_nodes=True)
    assert [tuple(dict(each).values()) for each in answer(sim, session).uncovered] == [
        (node, kind, ["VH-t"], True) for node in "st" for kind in ("switch", "relay")
    ]
    assert answer(sim, sim.change(session, protect=0)).uncovered is None
    assert answer(sim, sim.change(session, protect_nodes=True)).protect == 1
    assert on_the_way(sim, sim.change(session, protect_nodes=False)) == {("m", "switch"): ["VH-t"]}
    with pytest.raises(BadField, match="protect cannot be 0"):
        sim.change(session, protect=0, protect_nodes=True)
    with pytest.raises(BadField, match="protect needs mode ncm"):
        sim.spec(source="s", receivers=["t"], mode="tm", protect_nodes=True)
