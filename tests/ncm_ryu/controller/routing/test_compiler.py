"""Frames pushed through the flow tables and coders that the controller set up."""

from dataclasses import replace

import pytest

from ncm_ryu.controller.model.deployment import Subflow
from ncm_ryu.controller.model.rules import IN_PORT
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.routing.compiler import compile_session
from ncm_ryu.controller.routing.recovery import Transport
from ncm_ryu.relay.layer import CodedFrame
from optimizer.coding.code import build_code
from optimizer.model.plan import make_plan
from tests.ncm_ryu.controller.networks import duplex, instance
from topologies import Infeasible, Link, LinkId


def coded_frames(sim, tail, head):
    return [
        CodedFrame(frame[14:]) for frame in sim.carried[sim.cables[tail, head, 0][0]] if frame[12:14] == b"\x88\xb5"
    ]


@pytest.mark.parametrize("mode", ["ncm", "tm"])
@pytest.mark.parametrize(
    ("name", "host_links"),
    [("butterfly", 1), ("butterfly", 2), ("combination", 1), ("copy3", 1), ("dag20", 1), ("polska", 1)],
)
def test_every_receiver_gets_every_datagram_once_and_in_order(simulate, name, host_links, mode):
    sim = simulate(instance(name), host_links=host_links)
    sim.create(mode=mode)
    sent = sim.stream(sim.request.source, 100, gap_s=0.0002)
    sim.wait(1)
    for receiver in sim.request.receivers:
        assert sim.hosts[receiver].datagrams() == sent
    assert sim.hosts[sim.request.source].datagrams() == []


def test_the_bottleneck_carries_the_sum_of_both_streams(simulate):
    sim = simulate("fig1")
    sim.create()
    sim.stream("s", 20)
    sim.wait(1)
    vectors = [{tuple(frame.vector) for frame in coded_frames(sim, *ends)} for ends in ("AK", "BK", "KV")]
    assert sorted(map(sorted, vectors[:2])) == [[(0, 1)], [(1, 0)]]
    assert vectors[2] == {(1, 1)}


def test_a_tree_needs_no_relay(simulate):
    sim = simulate("fig1", relays=())
    sim.create(mode="tm")
    sent = sim.stream("s", 5)
    sim.wait(1)
    assert sim.hosts["t1"].datagrams() == sim.hosts["t2"].datagrams() == sent


@pytest.mark.parametrize("mode", ["ncm", "tm"])
def test_hosts_that_share_a_switch_are_all_served_and_others_get_nothing(simulate, mode):
    sim = simulate("fig1")
    beside_source, second, bystander = (
        sim.add_host(*at) for at in (("s", "10.1.0.1"), ("t1", "10.1.0.2"), ("t1", "10.1.0.3"))
    )
    sim.create(mode=mode, source="VH-s", receivers=["VH-t1", "10.1.0.1", "10.1.0.2"])
    sent = sim.stream("s", 10)
    sim.wait(1)
    assert beside_source.datagrams() == second.datagrams() == sim.hosts["t1"].datagrams() == sent
    assert bystander.datagrams() == sim.hosts["t2"].datagrams() == []


def test_a_receiver_on_the_sources_switch_needs_no_plan(simulate):
    sim = simulate("fig1", relays=())
    neighbour = sim.add_host("s", "10.1.0.1")
    sim.create(source="VH-s", receivers=["10.1.0.1"])
    sent = sim.stream("s", 3)
    sim.wait(0.1)
    assert neighbour.datagrams() == sent


def test_a_stream_may_leave_by_the_port_that_it_came_in_by(simulate):
    sim = simulate(duplex("sa ab at"), ["s", "t"])
    path = tuple(LinkId(*ends) for ends in ("sa", "ab", "ba", "at"))
    plan = make_plan(sim.layout.network, {"t": (path,)})
    view = sim.controller.directory.view
    session = Session(1, sim.spec(source="s", receivers=["t"]), sim.hosts["s"].address, ())
    subflows = [Subflow(plan, build_code(plan), 10)]
    deployment = compile_session(view, session, [view.endpoints["VH-t"]], subflows, Transport())
    assert [rule.outputs for rule in deployment.rules[sim.dpids["b"]]] == [(IN_PORT,)]
    sim.run(sim.controller.rollout.settle(1, deployment))
    sent = sim.stream("s", 3)
    sim.wait(0.1)
    assert sim.hosts["t"].datagrams() == sent


def test_in_format_1_a_core_with_a_small_mtu_lowers_the_largest_packet(simulate):
    sim = simulate("fig1", mtu=1500, frame_format=1)
    assert sim.create().current.deployment.max_packet == 1482
    for size in (1455, 1454):
        sim.hosts["s"].send(bytes(size))
    sim.wait(1)
    assert sim.hosts["t1"].datagrams() == [bytes(1454)]


def test_a_delay_beyond_what_relays_can_wait_is_explained(simulate):
    sim = simulate(duplex("ab", "a", "b"))
    described = sim.controller.directory.config
    slow = replace(described.network, links=(Link("a", "b", delay_ms=90_000),))
    sim.controller.directory.configure(replace(described, network=slow))
    with pytest.raises(Infeasible, match="takes 90 s"):
        sim.create()


def test_the_largest_packet_rises_once_the_mtu_is_mended(simulate):
    sim = simulate("fig1", mtu=1500, frame_format=1)
    session = sim.create()
    sim._far_ends = {port: (receive, delay_s, 1600) for port, (receive, delay_s, _) in sim._far_ends.items()}
    sim.wait(8)
    assert session.current.deployment.max_packet == 1500


@pytest.mark.parametrize("recovery_ms", [0, 100])
def test_links_with_an_ordinary_mtu_carry_full_size_packets(simulate, recovery_ms):
    sim = simulate("fig1", mtu=1500)
    sim.create(recovery_ms=recovery_ms)
    sent = [sim.random.randbytes(1472) for _ in range(20)]
    for payload in sent:
        sim.hosts["s"].send(payload)
    sim.wait(1)
    assert sim.hosts["t1"].datagrams() == sim.hosts["t2"].datagrams() == sent
