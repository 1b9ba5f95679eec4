import asyncio
import inspect
import json
import threading

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ncm_ryu.api.body import MAX_BODY_BYTES, MAX_VALUES
from ncm_ryu.api.routes import create_api
from ncm_ryu.controller.model.errors import StateError

REQUEST = {"source": "VH-s", "receivers": ["VH-t1", "VH-t2"], "rate": 2}


def asker(sim):
    """The simulated loop runs only while a question is asked, in one thread at a time."""
    turn = threading.Lock()

    async def answer(question):
        await asyncio.sleep(0)
        result = question()
        return await result if inspect.isawaitable(result) else result

    def ask(question):
        with turn:
            return sim.run(answer(question))

    return ask


@pytest.fixture
def sim(simulate):
    return simulate("fig1")


@pytest.fixture
def http(sim):
    return create_api(sim.controller, asker(sim)).test_client()


def scrape(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_a_session_is_created_read_listed_and_deleted(http):
    created = http.post("/sessions", json=REQUEST)
    assert (created.status_code, created.json["group"]) == (201, "239.192.0.1")
    plan = created.json["plans"][created.json["chosen"]]
    assert (plan["link_cost"], plan["coding_links"], plan["delay_ms"]) == (9, 1, 16)
    assert http.get(created.location).json["plans"] == created.json["plans"]
    assert [session["id"] for session in http.get("/sessions").json["sessions"]] == [created.json["id"]]
    assert http.delete(created.location).status_code == 204
    assert http.get(created.location).status_code == http.delete(created.location).status_code == 404


def test_the_topology_shows_what_is_reserved(http):
    http.post("/sessions", json=REQUEST)
    topology = http.get("/topology").json
    assert [len(topology[kind]) for kind in ("switches", "links", "hosts", "relays")] == [7, 18, 3, 4]
    assert sorted(link["reserved"] for link in topology["links"]) == [0] * 9 + [10] * 9


def test_a_new_description_takes_effect(http):
    assert http.put("/network", json={"switches": {"first": 1}}).status_code == 204
    assert [switch["name"] for switch in http.get("/topology").json["switches"]][:2] == ["first", "s2"]


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"rate": 0}, "rate"),
        ({"rate": "2"}, "rate"),
        ({"rate": True}, "rate"),
        ({"rate": 17}, "rate"),
        ({"group": "10.0.0.1"}, "group"),
        ({"group": "224.0.0.5"}, "group"),
        ({"mode": "flood"}, "mode"),
        ({"weights": [0, 0, 0]}, "weights"),
        ({"weights": [1, float("nan"), 1]}, "weights.1"),
        ({"receivers": "VH-t1"}, "receivers"),
        ({"algorithm": "magic"}, "algorithm"),
        ({"recievers": []}, "recievers"),
        ({"\x1b[2J": 1}, "\\x1b[2J"),
        ({"source": "VH-s\nERROR forged"}, "source"),
        ({"receivers": ["VH-t1\0"]}, "receivers.0"),
        ({"seed": 10**400}, "seed"),
        ({"unit_mbps": 10**400}, "unit_mbps"),
        ({"time_limit_s": float("inf")}, "time_limit_s"),
        ({"paths": {"VH-t1": [[]]}}, "paths.VH-t1.0"),
        ({"paths": {"VH-t1": [[["s", "A", -1]]]}}, "paths.VH-t1.0.0.2"),
        ({"paths": {"VH-t1": [[["s", "A", 0]]] * 18}}, "paths.VH-t1"),
    ],
)
def test_a_bad_field_is_named(http, fields, field):
    answer = http.post("/sessions", json=REQUEST | fields)
    assert (answer.status_code, answer.json["field"]) == (400, field)


@pytest.mark.parametrize(
    ("body", "status"),
    [(b"{", 400), (b"[]", 400), (b"\xff", 400), (b"[" * 100_000, 400), (b" " * (MAX_BODY_BYTES + 1), 413)],
    ids=["cut", "array", "binary", "deep", "large"],
)
def test_a_bad_body_gets_an_error_in_json(http, body, status):
    answer = http.post("/sessions", data=body)
    assert (answer.status_code, bool(answer.json["error"])) == (status, True)


def test_an_infeasible_request_is_a_conflict(http):
    answer = http.post("/sessions", json=REQUEST | {"rate": 3})
    assert (answer.status_code, "t1" in answer.json["error"]) == (409, True)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"hosts": {}, "hosts": {}}', "twice"),
        (r'{"hosts": {"\ud800": "10.0.0.1"}}', "surrogate"),
        (r'{"network": {"nodes": ["\udfff"], "edges": []}}', "surrogate"),
        ('{"switches": {"a": ' + "9" * 5000 + "}}", "not JSON"),
        ('{"network": {"nodes": ' + "[" * 500 + "]" * 500 + ', "edges": []}}', "nested"),
        (json.dumps({"network": {"nodes": [0] * MAX_VALUES}}), "values"),
        (json.dumps({"network": {"nodes": [0, 1], "edges": [{"source": 0, "target": 1, "cost": 1e999}]}}), "cost"),
        (json.dumps({"network": {"nodes": [0, 1], "edges": [{"source": 0, "target": 1, "cost": 10**400}]}}), "cost"),
        (json.dumps({"network": {"nodes": [0, 1], "edges": [{"source": 0, "target": 1, "delay": 1e6}]}}), "delay"),
        ('{"hosts": {"10.0.0.2": "10.0.0.1"}}', "another address"),
    ],
    ids=["duplicate", "surrogate-key", "surrogate", "digits", "deep", "many", "infinite", "huge", "slow", "impostor"],
)
def test_an_odd_description_is_refused_and_changes_nothing(http, body, cause):
    before = http.get("/topology").json
    answer = http.put("/network", data=body)
    assert (answer.status_code, cause in answer.json["error"]) == (400, True)
    assert http.get("/topology").json == before


def test_a_description_that_would_stall_the_loop_is_refused(http):
    edges = [{"source": node, "target": node + 1} for node in range(10_001)]
    answer = http.put("/network", json={"network": {"nodes": list(range(10_002)), "edges": edges}})
    assert (answer.status_code, answer.json["field"]) == (400, "network")


@pytest.mark.parametrize("number", ["0", "-1", "65536", "9" * 5000, "1.0", "١", "/1"], ids=lambda text: text[:6])
def test_an_odd_id_is_not_found(http, number):
    http.post("/sessions", json=REQUEST)
    answers = [call(f"/sessions/{number}", json={}) for call in (http.get, http.patch, http.delete)]
    assert [(answer.status_code, "error" in answer.json) for answer in answers] == [(404, True)] * 3


def test_a_change_with_a_query_is_refused(http):
    location = http.post("/sessions", json=REQUEST).location
    assert (http.delete(location + "?dry_run=1").status_code, http.get(location).status_code) == (400, 200)


def test_given_paths_are_installed_only_if_they_serve_the_request(http):
    created = http.post("/sessions", json=REQUEST)
    paths = created.json["plans"][created.json["chosen"]]["paths"]
    assert http.patch(created.location, json={"paths": paths}).json["plans"][0]["paths"] == paths
    first = next(iter(paths))
    for own in ([paths[first][0]] * 2, [path[::-1] for path in paths[first]], [[["x", "y", 2**62]]] * 2):
        assert http.patch(created.location, json={"paths": paths | {first: own}}).status_code == 400


def test_a_state_file_that_cannot_be_written_makes_the_service_unavailable(sim, http, monkeypatch):
    def fail(session, **_):
        raise StateError("the disk is full")

    monkeypatch.setattr(sim.store, "save_session", fail)
    answer = http.post("/sessions", json=REQUEST)
    assert (answer.status_code, answer.headers["Retry-After"], answer.json) == (503, "1", {"error": "the disk is full"})


def test_an_unexpected_exception_is_logged_and_not_shown(sim, caplog):
    def ask(question):
        raise KeyError("internal detail")

    answer = create_api(sim.controller, ask).test_client().get("/topology")
    assert (answer.status_code, "internal detail" in answer.json["error"]) == (500, False)
    assert "internal detail" in caplog.text
    caplog.clear()


def test_the_metrics_follow_a_session_from_creation_to_removal(sim, http):
    location = http.post("/sessions", json=REQUEST | {"group": "239.1.1.1"}).location
    sim.stream("s", 20)
    sim.wait(3)
    found = scrape(http)
    network = [("ncm_switches", "connected"), ("ncm_links", "up"), ("ncm_hosts",), ("ncm_relays",)]
    assert [found[key] for key in network] == [7, 18, 3, 4]
    assert [found[f"ncm_plan_{name}", "1"] for name in ("link_cost", "coding_links", "delay_ms")] == [9, 1, 16]
    assert (found["ncm_sessions", "active"], found["ncm_deployments_total",]) == (1, 1)
    assert sum(value for key, value in found.items() if key[0] == "ncm_link_reserved_mbps") == 90
    assert (
        sum(value for key, value in found.items() if key[0] == "ncm_relay_events_total" and "datagrams_out" in key)
        == 40
    )
    http.delete(location)
    assert not [key for key in scrape(http) if key[0].startswith("ncm_plan_")]


def test_the_metrics_show_a_cut_link_and_its_repair(sim, http):
    created = http.post("/sessions", json=REQUEST).json
    used = [tuple(each["link"]) for each in created["plans"][created["chosen"]]["vectors"]]
    sim.set_cable(next(link for link in used if link in sim.cables), up=False)
    sim.wait(2)
    found = scrape(http)
    assert [found[key] for key in (("ncm_links", "down"), ("ncm_repairs_total",), ("ncm_sessions", "degraded"))] == [
        2,
        1,
        1,
    ]
