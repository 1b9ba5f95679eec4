"""Cables that come up in another place."""

import asyncio

import pytest

from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.model.rules import Priority, Rule, match
from tests.ncm_ryu.controller.lan.test_flooding import ALL, assert_everyone_gets_one, assert_no_repeat
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.sessions.test_repair import assert_flows

LINE = duplex("ab bc cd de")
FIRST, LAST = ("a", "b", 0), ("d", "e", 0)


def closed(sim):
    rules = ((node, rule) for node, table in sim.switches.items() for rule in table.rules())
    return {(node, rule.in_port) for node, rule in rules if rule.priority == Priority.QUARANTINE}


def move(sim, one, other, out_s):
    """Join the head of one link to the tail of the other, and the other way round."""
    (tail, head), (other_tail, other_head) = sim.cables[one], sim.cables[other]
    for link in (one, other):
        sim.set_cable(link, up=False)
    sim.wait(out_s)
    sim.join_ports(head, other_tail)
    sim.join_ports(tail, other_head)
    for link in (one, other):
        sim.set_cable(link, up=True)


def test_a_quick_move_makes_no_loop_although_the_switches_are_busy_with_other_changes(simulate):
    """Switches b, c and d become a ring, in which each floods from one neighbour to the other."""
    sim = simulate(LINE, "abcde")
    for channel in sim.channels.values():
        channel.sent_bytes = lambda: asyncio.sleep(3, {})
    sim.wait(2.5)
    sent = sim.stream("c", 500, gap_s=0.002, group=ALL)
    move(sim, FIRST, LAST, out_s=0.01)
    sim.wait(1)
    assert_no_repeat(sim, set(sent))


def test_a_restart_does_not_bring_back_a_stored_tree_that_is_older_than_the_cabling(simulate):
    sim = simulate(LINE, "abcde")
    sim.store._database.execute("PRAGMA query_only = true")
    move(sim, FIRST, LAST, out_s=0.05)
    sim.wait(0.2)
    sent = sim.stream("c", 500, gap_s=0.002, group=ALL)
    sim.restart_controller(without="a")
    sim.wait(1.5)
    assert_no_repeat(sim, set(sent))
    assert_everyone_gets_one(sim, names="bcd")


def test_a_move_with_no_controller_makes_a_loop_that_ends_as_soon_as_there_is_one(simulate):
    """The switches hold the same rules and see the same ports as before, so nothing tells them of the move."""
    sim = simulate(LINE, "abcde")
    sim.kill_controller()
    move(sim, FIRST, LAST, out_s=1)
    [payload] = sim.stream("c", 1, group=ALL)
    sim.wait(0.1)
    assert sim.hosts["b"].datagrams(ALL).count(payload) > 10
    sim.run(sim.start_controller())
    sim.wait(0.1)
    count = len(sim.hosts["b"].datagrams(ALL))
    sim.wait(1.5)
    assert len(sim.hosts["b"].datagrams(ALL)) == count
    assert_everyone_gets_one(sim, names="bcd")


def test_a_switch_that_is_away_since_a_restart_is_not_taken_for_hosts(simulate):
    """It still floods as before, so it would pass on a copy from each of its neighbours."""
    sim = simulate(duplex("ab ac bc"), "abc")
    sim.restart_controller(without="a")
    sim.wait(GRACE_S + 2)
    [payload] = sim.stream("b", 1, group=ALL)
    sim.wait(0.5)
    assert sim.hosts["c"].datagrams(ALL) == [payload]
    assert sim.hosts["a"].datagrams(ALL).count(payload) <= 1


@pytest.mark.parametrize("mode", ["tm", "ncm"])
def test_a_plan_for_the_old_cabling_goes_even_if_no_other_is_possible_without_the_moved_cables(simulate, mode):
    sim = simulate(duplex("ab cd bd"), "ac")
    session = sim.create(source="a", receivers=["c"], mode=mode)
    move(sim, ("a", "b", 0), ("d", "c", 0), out_s=0.05)
    sim.wait(3)
    assert [link[:2] for link in session.current.routing.subflows[0].plan.paths["c"][0]] == [("a", "c")]
    assert_flows(sim, "a", "c")
    assert not closed(sim)


@pytest.mark.parametrize("restart", [False, True])
def test_a_link_of_a_plan_is_closed_from_its_failure_until_a_probe_crosses_it_again(simulate, restart):
    sim = simulate(duplex("ab bc"), "ab")
    sim.create(source="a", receivers=["b"], mode="tm")
    for link in (FIRST, ("b", "c", 0)):
        sim.set_cable(link, up=False)
    sim.wait(1)
    sim.silent.update(sim.cables[FIRST])
    sim.set_cable(FIRST, up=True)
    if restart:
        sim.restart_controller()
    sim.wait(0.5)
    assert closed(sim) == set(sim.cables[FIRST])
    sim.silent.clear()
    sim.wait(0.3)
    assert not closed(sim)
    assert_flows(sim, "a", "b")


def test_a_host_can_take_the_port_of_a_link_that_a_broken_plan_still_uses(simulate):
    sim = simulate(duplex("ab"), "ab")
    sim.create(source="a", receivers=["b"], mode="tm")
    sim.set_cable(FIRST, up=False)
    sim.wait(1)
    port = sim.cables[FIRST][1]
    host = sim.put_host(*port, "10.0.0.9")
    sim.down.discard(port)
    sim.announce_port(*port)
    sim.wait(0.1)
    host.join("239.9.9.9")
    sim.wait(1.5)
    host.send(b"hello", ALL)
    sim.wait(0.1)
    assert sim.hosts["b"].datagrams(ALL) == [b"hello"]


def test_a_port_that_is_opened_before_its_busy_switch_has_been_reconciled_keeps_no_rule(simulate):
    sim = simulate(LINE, "abcde")
    switches, drop = sim.controller.switches, Rule(Priority.QUARANTINE, match(in_port=1), ())
    sim.loop.call_soon(switches.add_at_once, {1: (drop,)})
    sim.wait(0.006)
    assert closed(sim) == {("a", 1)}
    sim.wait(0.1)
    assert closed(sim) == set()
