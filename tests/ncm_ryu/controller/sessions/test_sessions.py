import asyncio

import pytest

from ncm_ryu.controller.devices.marking import STRAY_RULES
from ncm_ryu.controller.model.errors import Conflict, DeviceError, NotFound
from ncm_ryu.controller.model.spec import BadField
from ncm_ryu.controller.routing.jobs import read_front
from optimizer.coding.code import build_code
from tests.ncm_ryu.controller.flow_table import TableChannel
from tests.ncm_ryu.controller.networks import duplex, instance
from topologies import Infeasible, NcmError


def test_deleting_removes_every_flow_group_recipe_and_reservation(simulate):
    sim = simulate("fig1", host_links=2)
    session = sim.create()
    assert not sim.is_clean()
    sim.run(sim.controller.sessions.delete(session.id))
    assert sim.is_clean()
    assert not sim.controller.sessions.admission.reserved_mbps()
    with pytest.raises(NotFound):
        sim.controller.sessions.get(session.id)


def test_an_infeasible_request_names_the_receiver_and_its_rate_and_changes_nothing(simulate):
    sim = simulate("fig1")
    with pytest.raises(Infeasible, match=r"t1.* 2\b"):
        sim.create(rate=3)
    assert sim.is_clean()


def test_links_that_one_session_fills_are_not_given_to_another(simulate):
    sim = simulate("fig1")
    first = sim.create()
    with pytest.raises(Infeasible):
        sim.create(group="239.1.1.2", rate=1)
    sim.run(sim.controller.sessions.delete(first.id))
    assert sim.create(group="239.1.1.2").state == "active"


def test_requests_at_once_never_overbook_a_link(simulate):
    sim = simulate("fig1", capacity=30)
    requests = [sim.controller.sessions.create(sim.spec(group=f"239.1.1.{n}")) for n in range(6)]

    async def all_at_once():
        return await asyncio.gather(*requests, return_exceptions=True)

    assert sum(isinstance(outcome, Infeasible) for outcome in sim.run(all_at_once())) == 3
    assert set(sim.controller.sessions.admission.reserved_mbps().values()) == {30}


def test_one_source_and_group_make_one_session(simulate):
    sim = simulate("fig1", capacity=100)
    sim.create()
    with pytest.raises(Conflict, match="session 1 already"):
        sim.create(mode="tm")


def test_a_full_table_rolls_the_request_back_and_is_named(simulate):
    sim = simulate("fig1")
    sim.switches["K"].room = len(sim.switches["K"].table) + 1
    with pytest.raises(DeviceError, match=r"switch K.*TABLE_FULL"):
        sim.create()
    assert sim.is_clean()
    assert not sim.controller.sessions.admission.reserved_mbps()


def test_a_relay_that_does_not_confirm_rolls_the_request_back(simulate):
    sim = simulate("fig1")
    sim.relays["K"].running = False
    with pytest.raises(DeviceError, match="relay-K"):
        sim.create()
    assert sim.is_clean()


def test_coding_happens_only_where_there_is_a_relay(simulate):
    with pytest.raises(NcmError, match="relay"):
        simulate("fig1", relays=["s", "t1", "t2"]).create()
    network = instance("copy3")
    sim = simulate(network, relays=[network.request.source, *network.request.receivers])
    session = sim.create(weights=[1, 0, 0])
    coding_at = {link.tail for plan in read_front(session.current.routing) for link in build_code(plan).coefficients}
    assert coding_at <= sim.relays.keys()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"source": "VH-z"}, "source: no host is named 'VH-z'; did you mean"),
        ({"receivers": ["10.9.9.9"]}, "receivers: host 10.9.9.9 does not answer ARP"),
        ({"receivers": ["K"]}, "K is a switch"),
        ({"receivers": ["10.0.0.1"]}, "is the source"),
    ],
)
def test_a_wrong_host_is_explained(simulate, fields, message):
    with pytest.raises(BadField, match=message):
        simulate("fig1").create(**fields)


def test_a_switch_that_comes_back_empty_and_a_restarted_relay_are_put_right(simulate):
    sim = simulate("fig1")
    sim.create()
    sim.disconnect("K")
    sim.switches["K"].table.clear()
    sim.relays["t1"].restart()
    sim.connect("K")
    sim.wait(5)
    sent = sim.stream("s", 20, gap_s=0.0001)
    sim.wait(1)
    assert sim.hosts["t1"].datagrams() == sim.hosts["t2"].datagrams() == sent


def test_parallel_links_each_carry_a_stream(simulate):
    sim = simulate(duplex("ab ab ab", "a", "b", 3))
    sim.create()
    sent = sim.stream("a", 30, gap_s=0.0001)
    sim.wait(1)
    assert sim.hosts["b"].datagrams() == sent


def test_a_rule_that_is_deleted_while_it_is_being_installed_is_restored(simulate):
    sim = simulate(duplex("ab"), ["a"])
    table, install = sim.switches["b"], sim.switches["b"].change
    rules = table.rules()

    def install_and_lose(change):
        table.change = install
        sim.loop.call_soon(sim.controller.flow_removed, sim.dpids["b"], change.cookie)

    sim.disconnect("b")
    table.table.clear()
    table.change = install_and_lose
    apply = TableChannel.apply

    async def apply_slowly(changes):
        refused = await apply(sim.channels["b"], changes)
        await asyncio.sleep(0.001)
        return refused

    sim.connect("b")
    sim.channels["b"].apply = apply_slowly
    sim.wait(3)
    assert table.rules() == rules


def test_an_emptied_switch_gets_the_guards_against_marked_frames_before_its_table_is_read(simulate):
    sim = simulate(duplex("ab"), "ab")
    switch = sim.switches["a"]
    cookie = next(iter(switch.table.values())).cookie
    sim.channels["a"].flows = lambda **_: asyncio.sleep(1, {})
    switch.table.clear()
    sim.loop.call_soon(sim.controller.flow_removed, sim.dpids["a"], cookie)
    sim.wait(0.1)
    assert switch.rules() == set(STRAY_RULES)


@pytest.mark.parametrize("question", ["flows", "groups", "meters"])
def test_a_switch_that_is_emptied_while_it_is_first_read_gets_its_rules_back(simulate, question):
    async def answer_and_empty():
        setattr(channel, question, answer)
        held = await answer()
        for flow in switch.table.values():
            sim.controller.flow_removed(sim.dpids["a"], flow.cookie)
        switch.table.clear()
        return held

    sim = simulate(duplex("ab"), "ab")
    switch, before = sim.switches["a"], sim.switches["a"].rules()
    sim.disconnect("a")
    sim.connect("a")
    channel = sim.channels["a"]
    answer = getattr(channel, question)
    setattr(channel, question, answer_and_empty)
    sim.wait(3)
    assert switch.rules() == before
