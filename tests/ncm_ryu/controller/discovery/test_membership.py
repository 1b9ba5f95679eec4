"""Receivers that come and go, by IGMP and by request."""

import pytest
from scapy.layers.igmp import IGMPv2_LG, IGMPv2_MR, IGMPv3_MQ, IGMPv3_MR, IGMPv3_MR_Group
from scapy.layers.inet import IP
from scapy.layers.l2 import Ether

from ncm_ryu.controller.discovery.frames import read_frame
from ncm_ryu.controller.discovery.igmp import Kind, read_report
from ncm_ryu.controller.discovery.membership import MAX_JOINS_PER_PORT
from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.traffic import Traffic
from tests.ncm_ryu.controller.discovery.test_discovery import announce
from tests.ncm_ryu.controller.networks import duplex, instance
from tests.ncm_ryu.controller.simulation import GROUP
from topologies import BadInput, Infeasible


def report_frame(host, message):
    return bytes(Ether(src=host.mac, dst="01:00:5e:00:00:16") / IP(src=host.address, dst="224.0.0.22") / message)


def v3(kind, *sources):
    return IGMPv3_MR(records=[IGMPv3_MR_Group(rtype=int(kind), maddr=GROUP, srcaddrs=list(sources))])


def tell(sim, node, message, wait_s=1):
    sim.hosts[node].links[0](report_frame(sim.hosts[node], message))
    sim.wait(wait_s)


def served(session):
    return sorted(receiver.name.removeprefix("VH-") for receiver in session.current.receivers)


@pytest.mark.parametrize(
    ("join", "leave"),
    [
        (IGMPv2_MR(gaddr=GROUP), IGMPv2_LG(gaddr=GROUP)),
        (v3(Kind.TO_EXCLUDE), v3(Kind.TO_INCLUDE)),
        (v3(Kind.ALLOW, "10.0.0.1"), v3(Kind.BLOCK, "10.0.0.1")),
        (v3(Kind.IS_EXCLUDE, "10.9.9.9"), v3(Kind.BLOCK, "10.0.0.1")),
    ],
    ids=["v2", "v3", "source-specific", "exclude"],
)
def test_a_host_is_served_from_its_join_to_its_leave(simulate, join, leave):
    sim = simulate("fig1")
    session = sim.create(receivers=[], igmp=True)
    assert session.state == "idle"
    tell(sim, "t1", join)
    sent = sim.stream("s", 10)
    sim.wait(1)
    assert (sim.hosts["t1"].datagrams(), sim.hosts["t2"].datagrams()) == (sent, [])
    tell(sim, "t1", leave)
    assert (session.state, sim.is_clean()) == ("idle", True)


def test_a_join_for_another_source_is_not_served(simulate):
    sim = simulate("fig1")
    session = sim.create(receivers=[], igmp=True)
    tell(sim, "t1", v3(Kind.ALLOW, "10.9.9.9"))
    assert served(session) == []


def test_hosts_are_queried_and_a_silent_member_is_aged_out(simulate):
    declared = SessionSpec(source="10.0.0.1", group=GROUP, igmp=True, rate=2)
    sim = simulate("fig1", igmp_query_s=2, groups=(declared,))
    [session] = sim.controller.sessions.all()
    tell(sim, "t1", IGMPv2_MR(gaddr=GROUP), 0)
    for expected in (["t1", "t2"], ["t1", "t2"], ["t2"]):
        tell(sim, "t2", IGMPv2_MR(gaddr=GROUP), 2.5)
        assert served(session) == expected
    queries = [Ether(frame)[IGMPv3_MQ] for frame in sim.hosts["t1"].frames if IGMPv3_MQ in Ether(frame)]
    assert len(queries) >= 5
    assert (bytes(queries[0])[1], queries[0].gaddr) == (10, "0.0.0.0")


def test_a_damaged_or_cut_report_is_ignored(simulate):
    frame = report_frame(simulate(duplex("ab"), ["a"]).hosts["a"], v3(Kind.ALLOW, "10.0.0.9"))
    assert len(read_report(read_frame(frame))) == 1
    assert read_report(read_frame(frame[:-1] + b"\x01")) is None
    cut = [read_frame(frame[:length]) for length in range(len(frame))]
    assert not any(read_report(each) for each in cut if each and each.kind == Traffic.IGMP)


def test_a_join_that_cannot_be_served_is_reported_and_harms_nobody(simulate):
    sim = simulate("fig1", ["s", "t1", "t2", "A"])
    session = sim.create(igmp=True)
    sent, before = sim.stream("s", 1500), sim.stream_rules()
    tell(sim, "A", IGMPv2_MR(gaddr=GROUP), 2)
    assert session.problems == {"10.0.0.4": "it can get rate 1, not 2"}
    assert sim.stream_rules() == before
    assert sim.hosts["t1"].datagrams() == sim.hosts["t2"].datagrams() == sent
    tell(sim, "A", IGMPv2_LG(gaddr=GROUP))
    assert session.state == "active"


@pytest.mark.parametrize("mode", ["ncm", "tm", "tm-multi"])
def test_those_who_stay_lose_repeat_and_reorder_nothing_while_others_come_and_go(simulate, mode):
    sim = simulate(instance("polska"), capacity=100)
    stayer, *others = sim.request.receivers
    session = sim.create(mode=mode, tree="steiner", unit_mbps=10, receivers=[stayer])
    sent, versions = sim.stream(sim.request.source, 4000, gap_s=0.0015), set()
    for _ in range(14):
        weights = [sim.random.random() for _ in range(3)]
        sim.change(session, receivers=[stayer, *sim.random.sample(others, sim.random.randint(0, 3))], weights=weights)
        versions.add(session.current.deployment.streams or frozenset(session.current.deployment.rules.items()))
    sim.wait(7)
    assert len(versions) >= 4
    assert sim.hosts[stayer].datagrams() == sent


def test_a_change_of_rate_loses_nothing_and_an_impossible_one_changes_nothing(simulate):
    sim = simulate("fig1")
    session = sim.create(rate=1)
    sent = sim.stream("s", 1000)
    sim.change(session, rate=2)
    before = sim.stream_rules()
    with pytest.raises(Infeasible):
        sim.change(session, rate=3)
    sim.wait(2)
    assert (session.spec.rate, session.current.routing.rate, sim.stream_rules()) == (2, 2, before)
    assert sim.hosts["t1"].datagrams() == sim.hosts["t2"].datagrams() == sent


def test_a_given_plan_is_installed_and_a_wrong_one_refused(simulate):
    sim = simulate(duplex("ab bc ac", "a", "c"))
    detour = {"c": [[["a", "b", 0], ["b", "c", 0]]]}
    session = sim.create(paths=detour)
    assert session.current.routing.subflows[0].plan.link_cost == 2
    with pytest.raises(BadInput, match="network lacks"):
        sim.change(session, paths={"c": [[["a", "c", 7]]]})


def test_time_shared_trees_reserve_their_shares(simulate):
    sim = simulate("fig1")
    subflows = sim.create(mode="tm-multi").current.routing.subflows
    assert sum(subflow.mbps for subflow in subflows) == pytest.approx(15)
    assert max(sim.controller.sessions.admission.reserved_mbps().values()) == pytest.approx(10)


@pytest.mark.parametrize("group", [GROUP, "ff15::1"])
def test_two_old_hosts_on_one_port_do_not_flap_and_a_leave_costs_the_other_nothing(simulate, group):
    sim = simulate(duplex("ab"), ["a"], igmp_query_s=2)
    first, second = sim.add_hub("b", "10.1.0.1", "10.1.0.2")
    for host in (first, second):
        host.version = 2
        host.join(group)
    sim.wait(0.1)
    sent = sim.stream("a", 3000, gap_s=0.01, group=group)
    sim.wait(20)
    assert (sim.controller.sessions.deployments, len(sim.controller.membership.members(group))) == (1, 2)
    first.leave(group)
    sim.wait(11)
    assert second.datagrams(group) == sent
    assert len(sim.controller.membership.members(group)) == 1
    second.leave(group)
    sim.wait(3.5)
    assert sim.controller.membership.members(group) == set()


def test_a_member_that_kept_quiet_and_was_never_heard_outlasts_its_neighbours_leave(simulate):
    sim = simulate(duplex("ab"), ["a"])
    loud, quiet = sim.add_hub("b", "10.1.0.1", "10.1.0.2")
    loud.version = quiet.version = 2
    announce(quiet)
    loud.join()
    sim.wait(2)
    quiet.groups[GROUP] = ()
    sent = sim.stream("a", 600, gap_s=0.01)
    sim.wait(0.5)
    loud.leave()
    sim.wait(6)
    assert quiet.datagrams() == sent


def test_the_periodic_query_has_the_configured_address_and_a_proxy_may_report_from_none(simulate):
    sim = simulate(duplex("ab"), "ab", igmp_query_s=2, address="10.0.0.254")
    host = sim.hosts["b"]
    host.frames.clear()
    host.emit(IP(src="0.0.0.0", dst=GROUP) / IGMPv2_MR(gaddr=GROUP), "01:00:5e:01:01:01")
    sim.wait(1.5)
    assert {Ether(frame)[IP].src for frame in host.frames if IGMPv3_MQ in Ether(frame)} == {"10.0.0.254"}
    assert sim.controller.membership.members(GROUP) == {host.address}
    sim.wait(2)  # It has not answered, as a host with no route to that address would not.
    assert "0.0.0.0" in {Ether(frame)[IP].src for frame in host.frames if IGMPv3_MQ in Ether(frame)}


def test_joins_beyond_a_ports_limit_get_one_warning_and_no_memory(simulate, caplog):
    sim = simulate(duplex("ab"), "ab")
    groups = [f"239.2.{number // 250}.{number % 250}" for number in range(MAX_JOINS_PER_PORT + 400)]
    for start in range(0, len(groups), 150):
        records = [IGMPv3_MR_Group(rtype=4, maddr=group) for group in groups[start : start + 150]]
        tell(sim, "b", IGMPv3_MR(records=records), 0.01)
    assert sum(bool(sim.controller.membership.members(group)) for group in groups) == MAX_JOINS_PER_PORT
    assert caplog.text.count("which is the limit") == 1
