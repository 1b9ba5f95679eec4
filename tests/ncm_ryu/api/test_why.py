"""Why a host is, or is not, getting a group; and how automatic sessions show in the API."""

import pytest

from ncm_ryu.api.routes import create_api
from tests.ncm_ryu.api.test_routes import asker
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.sessions.test_automatic import RING, join


def client(sim):
    return create_api(sim.controller, asker(sim)).test_client()


def causes(sim, group=GROUP):
    return {each["host"]: each["cause"] for each in client(sim).get(f"/groups/{group}").json["hosts"]}


def test_automatic_sessions_are_listed_only_when_asked_for(simulate):
    sim = simulate(RING, "ac")
    join(sim, "c")
    sim.stream("a", 1000, gap_s=0.005)
    sim.wait(4.5)
    http = client(sim)
    [session] = http.get("/sessions?automatic=true").json["sessions"]
    assert (session["automatic"], session["served"], session["mode"]) == (True, ["VH-c"], "tm")
    assert session["measured_mbps"] == pytest.approx(0.745, rel=0.05)
    assert http.get(f"/sessions/{session['id']}").json["plans"][0]["link_cost"] == 2
    assert (http.get("/sessions").json["sessions"], http.get("/sessions?automatic=maybe").status_code) == ([], 400)


@pytest.mark.parametrize("group", [GROUP, "ff15::1"])
def test_a_stream_is_explained_from_the_join_to_its_deletion(simulate, group):
    sim = simulate(duplex("ab bc"), "abc")
    join(sim, "c", group)
    assert causes(sim, group) == {"VH-a": "no_join", "VH-b": "no_join", "VH-c": "no_sender"}
    sim.stream("a", 100, gap_s=0.1, group=group)
    sim.wait(1)
    assert causes(sim, group) == {"VH-b": "no_join", "VH-c": "receiving"}
    sim.set_cable(("b", "c", 0), up=False)
    sim.wait(1)
    assert causes(sim, group)["VH-c"] == "no_path"
    sim.run(sim.controller.sessions.delete(0xFFFF))
    assert causes(sim, group)["VH-c"] == "deleted"


def test_a_missing_relay_is_named(simulate):
    sim = simulate(RING, "abc", relays="ac")
    sim.create(source="a", igmp=True)
    join(sim, "b")
    sim.wait(1)
    [verdict] = client(sim).get(f"/groups/{GROUP}?host=VH-b").json["hosts"]
    assert (verdict["cause"], verdict["receiving"]) == ("no_relay", False)
    assert "ncm relay --bridge" in verdict["reason"]


def test_a_small_mtu_and_a_source_over_its_rate_are_named(simulate):
    sim = simulate("fig1", mtu=1500, capacity=0.1, frame_format=1)
    sim.create(unit_mbps=0.1)
    sim.wait(3)
    assert causes(sim)["VH-t1"] == "no_sender"
    sim.stream("s", 800, gap_s=0.01)
    sim.wait(5)
    assert causes(sim)["VH-t1"] == "over_rate"
    sim.hosts["s"].send(bytes(1472))
    sim.wait(1.5)
    assert causes(sim)["VH-t1"] == "mtu"


def test_with_automatic_sessions_off_a_member_is_told_that_nobody_has_asked(simulate):
    sim = simulate(RING, "ac", auto=False)
    join(sim, "c")
    assert causes(sim)["VH-c"] == "no_request"


def test_a_link_local_group_and_bad_input_are_explained(simulate):
    http = client(simulate(RING, "ac"))
    assert "every host gets it" in http.get("/groups/224.0.0.251").json["summary"]
    assert [http.get(path).json["field"] for path in ("/groups/10.0.0.1", f"/groups/{GROUP}?host=x")] == [
        "group",
        "host",
    ]
