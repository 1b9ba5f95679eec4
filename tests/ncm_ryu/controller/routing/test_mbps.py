"""Requests in Mbit/s, and automatic sessions that follow their rate, with real coders on links of unequal speed."""

from dataclasses import replace

import pytest

from ncm_ryu.api.routes import create_api
from ncm_ryu.controller.model.spec import BadField
from tests.ncm_ryu.api.test_routes import asker
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.sessions.test_automatic import join, policy, sessions
from topologies import Infeasible

PACKET = 1400


def with_speeds(simulate, pairs, speeds, hosts, **options):
    """`speeds` are in Mbit/s, one for each pair. The first host is the source."""
    sim = simulate(duplex(pairs, hosts[0], hosts[1:]), hosts, **{"relays": set(pairs) - {" "}} | options)
    config = sim.controller.directory.config
    by_pair = {frozenset(pair): mbps for pair, mbps in zip(pairs.split(), speeds, strict=True)}
    links = tuple(replace(link, capacity_mbps=by_pair[frozenset(link.id[:2])]) for link in config.network.links)
    sim.controller.directory.configure(replace(config, network=replace(config.network, links=links)))
    return sim


def triangle(simulate, **options):
    return with_speeds(simulate, "sa sb ab", (6, 6, 2), "sab", **options)


def send(sim, mbps, seconds, first=0):
    gap_s = PACKET * 8e-6 / mbps
    sent = [(first + number).to_bytes(4) + sim.random.randbytes(PACKET - 32) for number in range(int(seconds / gap_s))]
    for number, payload in enumerate(sent):
        sim.loop.call_later(number * gap_s, sim.hosts["s"].send, payload)
    return sent


def assert_carried(sim, mbps, *receivers):
    """Everything arrives, and no link gets more than its capacity."""
    sim.carried.clear()
    before = {name: len(sim.hosts[name].datagrams()) for name in receivers}
    sent = send(sim, mbps, 2)
    sim.wait(2.5)
    assert all(sim.hosts[name].datagrams()[count:] == sent for name, count in before.items())
    for link, (near, _) in sim.cables.items():
        capacity_mbps = sim.controller.directory.view.links[link].link.capacity_mbps
        assert (
            sum(len(frame) for frame in sim.carried[near] if frame[12:14] != b"\x88\xcc") * 4e-6 <= 1.02 * capacity_mbps
        )


def ask(sim, **fields):
    return sim.create(rate=None, **fields)


@pytest.mark.parametrize("mode", ["ncm", "tm-multi"])
def test_a_triangle_of_6_6_and_2_carries_7_to_both_other_corners(simulate, mode):
    sim = triangle(simulate)
    session = ask(sim, mbps=7, mode=mode)
    assert (session.state, session.spec.unit_mbps) == ("active", None)
    assert_carried(sim, 7, "a", "b")


def test_max_gets_most_of_the_max_flow_bound(simulate):
    sim = with_speeds(simulate, "sa sb sc at bt ct au cu", (9, 4.5, 2.2, 3.1, 10, 1.5, 8, 7), "stu")
    mbps = ask(sim, mbps="max").current.routing.mbps
    assert mbps >= 0.93 * (3.1 + 4.5 + 1.5)
    assert_carried(sim, mbps, "t", "u")


def test_one_tree_that_is_enough_needs_no_relay_and_a_refusal_names_the_rate_and_the_relay(simulate):
    sim = triangle(simulate, relays=())
    with pytest.raises(Infeasible, match=r"5\.\d+ Mbit/s.*has no relay"):
        ask(sim, mbps=7)
    assert not ask(sim, mbps=5).current.deployment.recipes
    assert_carried(sim, 5, "a", "b")


def test_the_rate_changes_between_a_tree_and_several_paths_without_loss(simulate):
    sim = triangle(simulate, unit_mbps=3)
    session = ask(sim, mbps=3)
    sent, plain = send(sim, 2, 4), []
    for change in ({"mbps": 7}, {"mbps": 3}, {"rate": 1}, {"mbps": "max"}):
        sim.wait(0.3)
        sim.change(session, **change)
        plain.append(session.current.routing.plain)
    sim.wait(4)
    assert plain == [False, True, False, False]
    assert sorted(sim.hosts["a"].datagrams()) == sorted(sim.hosts["b"].datagrams()) == sent


@pytest.mark.parametrize("mbps", [7, "max"])
def test_a_cut_lowers_the_rate_until_the_link_is_back_also_after_a_restart(simulate, mbps):
    sim = triangle(simulate)
    before = ask(sim, mbps=mbps).current
    sim.restart_controller()
    sim.wait(3)
    [session] = sim.controller.sessions.all()
    assert session.current == before
    sim.set_cable(("a", "b", 0), up=False)
    sim.wait(2)
    assert ("Mbit/s to these receivers, not 7" in session.problems.get("", "")) == (mbps == 7)
    assert_carried(sim, 5.5, "a", "b")
    sim.set_cable(("a", "b", 0), up=True)
    sim.wait(4)
    assert session.state == "active"
    assert_carried(sim, 7, "a", "b")


def test_recovery_and_protection_work_in_mbit_per_second(simulate):
    sim = with_speeds(simulate, "sa sb at bt", (20, 8, 20, 8), "st")
    session = ask(sim, mbps=4, protect=1, recovery_ms=150)
    assert session.current.deployment.warnings == ()
    sim.set_loss(0.02)
    sim.loop.call_later(1, lambda: sim.set_cable(("a", "t", 0), up=False))
    assert_carried(sim, 3.5, "t")


def test_the_answer_gives_the_rate_and_the_real_links(simulate):
    sim = triangle(simulate)
    http = create_api(sim.controller, asker(sim)).test_client()
    body = {"source": "s", "receivers": ["a", "b"], "mbps": 7}
    assert http.post("/plans", json=body).json["mbps"] >= 7
    answer = http.post("/sessions", json=body).json
    links = {
        (each["source"], each["target"], each["key"]): each["reserved"] for each in http.get("/topology").json["links"]
    }
    taken = dict.fromkeys(links, 0)
    for plan in answer["plans"]:
        real = {tuple(each["link"]): tuple(each["real"]) for each in plan["copies"]}
        for link in {tuple(link) for paths in plan["paths"].values() for path in paths for link in path}:
            taken[real.get(link, link)] += plan["mbps"]
    assert (answer["mbps"], answer["served_mbps"] >= 7, taken) == (7, True, pytest.approx(links))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"mbps": 5, "rate": 2}, "either mbps or rate"),
        ({"mbps": 0, "rate": None}, "mbps: must be a number"),
        ({"mbps": "all", "rate": None}, 'or "max"'),
    ],
)
def test_a_wrong_rate_is_refused_with_the_cause(simulate, fields, cause):
    with pytest.raises(BadField, match=cause):
        triangle(simulate).spec(**fields)


def test_an_automatic_session_moves_to_coding_and_back_once_each_and_loses_nothing(simulate):
    sim = simulate("fig1", capacity=1.0)
    join(sim, ["t1", "t2"])
    sent, found = [], []
    for mbps, seconds in ((0.8, 10), (1.8, 10), (0.7, 3), (1.8, 10), (0.3, 14), (0.8, 10)):
        sent += send(sim, mbps, seconds, first=len(sent))
        sim.wait(seconds)
        [session] = sessions(sim)
        found.append((session.current.routing.plain, sim.controller.sessions.deployments))
    sim.wait(1)
    assert found == [(True, 1), (False, 2), (False, 2), (False, 2), (True, 3), (True, 3)]
    assert sorted(sim.hosts["t1"].datagrams()) == sorted(sim.hosts["t2"].datagrams()) == sent


def test_a_grown_session_outlasts_a_restart_and_then_goes_back(simulate):
    sim = simulate("fig1", capacity=1.0)
    join(sim, ["t1", "t2"])
    sent = send(sim, 1.8, 16)
    sim.wait(6)
    sim.restart_controller()
    sim.wait(10)
    assert not sessions(sim)[0].current.routing.plain
    sim.wait(10)
    assert (sessions(sim)[0].current.routing.plain, sorted(sim.hosts["t1"].datagrams()) == sent) == (True, True)


def test_a_policy_for_a_tree_keeps_a_fast_stream_on_it(simulate):
    sim = simulate("fig1", capacity=1.0, policies=(policy(mode="tm"),))
    join(sim, ["t1", "t2"])
    send(sim, 1.8, 8)
    sim.wait(8)
    assert sessions(sim)[0].current.routing.plain
