"""The routes and the options of `ncm plan --web`."""

import gzip
import json
import socket
import threading

import pytest
from click.testing import CliRunner

from ncm_ryu.api.plan_networks import MAX_NODES, MAX_UPLOAD_BYTES, own_request
from ncm_ryu.api.plan_requests import Reading
from ncm_ryu.api.plan_routes import create_planning_api
from ncm_ryu.api.plan_search import Searcher
from ncm_ryu.cli import main
from ncm_ryu.cli.plan_web import first_request
from optimizer.search import DEFAULT_ALGORITHM
from topologies import load_network

TRIANGLE = "source,target,capacity\ns,a,6\ns,b,6\na,b,2\n"


@pytest.fixture
def stopping():
    return threading.Event()


@pytest.fixture
def http(stopping):
    network, searcher = load_network("fig1"), Searcher(DEFAULT_ALGORITHM)
    return create_planning_api(network, own_request(network), Reading(), searcher, stopping).test_client()


def question(http, **fields):
    return {"network": http.get("/start").json["network"]["id"], "source": "s", "receivers": ["t1", "t2"], **fields}


def upload(http, name, content, **reading):
    return http.post("/files", query_string={"name": name, **reading}, data=content)


@pytest.mark.parametrize("headers", [{"Origin": "http://other.test"}, {"Host": "other.test"}])
def test_the_controllers_guards_and_policy_hold_here_too(http, headers):
    assert http.get("/start", headers=headers).status_code == 403
    assert http.post("/files", data=TRIANGLE, headers=headers).status_code == 403
    assert "default-src 'none'" in http.get("/").headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("name", "fields", "flags"),
    [
        ("3copy", {}, []),
        ("fig1", {"rate": 1, "protect": 1}, ["--rate", "1", "--protect", "1"]),
        ("fig1", {"rate": 1, "protect_nodes": True}, ["--rate", "1", "--protect-nodes"]),
        ("fig1", {"mbps": "max"}, ["--mbps", "max"]),
    ],
)
def test_the_saved_plan_is_the_command_lines_and_opens_again(http, tmp_path, name, fields, flags):
    opened = http.post("/examples", query_string={"name": name}).json
    found = http.post("/plans", json={"network": opened["id"], **opened["request"], **fields}).json
    content = http.post(f"/plans/{found['id']}/{found['chosen']}.json").data
    assert CliRunner().invoke(main, ["plan", name, *flags, "--save", tmp_path / "plan.json"]).exit_code == 0
    assert content == (tmp_path / "plan.json").read_bytes()
    again = upload(http, "plan.json", content).json
    assert (again["links"], again["request"] | fields) == (opened["links"], again["request"])
    assert http.post(f"/plans/{found['id']}/{len(found['choices'])}.json").status_code == 400


def test_shares_of_unequal_size_are_one_choice_and_can_be_drawn(http):
    opened = upload(http, "t.csv", "source,target,capacity\ns,a,7\ns,b,1\na,t,7\nb,t,1\ns,t,0.13\n").json
    found = http.post("/plans", json={"network": opened["id"], "source": "s", "receivers": ["t"], "mbps": "max"}).json
    [shares] = found["choices"]
    assert len(shares) > 1
    assert sum(share["mbps"] * share["rate"] for share in shares) == pytest.approx(8.13, rel=0.01)
    assert found["tree"]["mbps"] == 7
    assert http.post(f"/plans/{found['id']}/0.pdf").data.startswith(b"%PDF")


def test_edits_hold_for_one_question_only(http):
    asked = question(http)
    narrowed = asked | {"edits": [{"link": ["K", "V", 0], "capacity_mbps": 5}]}
    assert [http.post("/plans", json=each).json["rate"] for each in (narrowed, asked)] == [1, 2]
    assert dict(http.post("/comparison", json=narrowed).json["tables"][1]["rows"])["coding"] == "1005"


@pytest.mark.parametrize(
    ("fields", "status", "message"),
    [
        ({"source": "t3"}, 400, "source 't3' is not a node"),
        ({"receivers": []}, 400, "no receivers"),
        ({"rate": 3}, 409, "the limiting cut is"),
        ({"rate": 10**30}, 409, "the limiting cut is"),
        ({"rate": 1, "mbps": 5}, 400, "leave out rate"),
        ({"weights": [0, 0, 0]}, 400, "not all 0"),
        ({"edits": [{"link": ["V", "K", 0], "removed": True}]}, 400, "no link V→K"),
        ({"edits": [{"link": ["K", "V", 0], "cost": -1}]}, 400, "edits.0.cost"),
        ({"network": "old"}, 404, "open it again"),
    ],
)
def test_a_wrong_question_is_refused_with_its_cause(http, fields, status, message):
    answer = http.post("/plans", json=question(http, **fields))
    assert (answer.status_code, message in answer.json["error"]) == (status, True), answer.json


def test_a_search_ends_when_the_page_has_dropped_it_or_the_command_stops(http, stopping):
    answer = http.post("/plans", json=question(http), environ_base={"waitress.client_disconnected": lambda: True})
    assert "no longer waits" in answer.json["error"]
    stopping.set()
    assert "was stopped" in http.post("/plans", json=question(http)).json["error"]


@pytest.mark.parametrize(
    ("name", "shown"),
    [("Zürich.csv.gz", "Zürich"), ("../up.csv", "_up"), ("", "network"), ("x" * 999 + ".csv", "x" * 56)],
    ids=["gzip", "folder", "empty", "long"],
)
def test_an_uploads_name_only_names_the_network(http, name, shown):
    opened = upload(http, name, gzip.compress(TRIANGLE.encode()), directed="true").json
    assert (opened["name"], len(opened["links"])) == (shown, 3)


def test_what_cannot_be_opened_is_refused_with_its_cause(http, tmp_path):
    (on_disk := tmp_path / "private.csv").write_text(TRIANGLE)
    line = "source,target\n" + "".join(f"{node},{node + 1}\n" for node in range(MAX_NODES))
    for answer, status, message in (
        (http.post("/examples", query_string={"name": str(on_disk)}), 400, "there is no example network"),
        (upload(http, "empty.csv", b""), 400, "empty.csv: "),
        (upload(http, "p.json", json.dumps({"kind": "ncm-plan", "format": 9})), 400, "p.json: plan format 9 is newer"),
        (upload(http, "line.csv", line), 400, "line has 2,001 nodes"),
        (upload(http, "huge.csv", bytes(MAX_UPLOAD_BYTES + 1)), 413, "Request Entity Too Large: the page opens files"),
    ):
        assert (answer.status_code, answer.json["error"][: len(message)]) == (status, message)


@pytest.mark.parametrize(
    ("name", "source", "receivers", "rate", "expected"),
    [
        ("fig1", None, None, None, ("s", ("t1", "t2"), None)),
        ("fig1", "t1", None, 1, ("t1", ("t2",), 1)),
        ("sndlib/polska", "Warsaw", None, None, ("Warsaw", (), None)),
        ("sndlib/polska", None, "Gdansk,Lodz", 2, ("", ("Gdansk", "Lodz"), 2)),
    ],
)
def test_options_fill_in_as_much_of_the_request_as_they_give(name, source, receivers, rate, expected):
    request = first_request(load_network(name), source, receivers, rate, None, None, 0, (1, 1, 1))
    assert (request.source, request.receivers, request.rate) == expected


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ([], 1, "address already in use; give --web another port"),
        (["--source", "S"], 2, "did you mean 's'"),
        (["--source", "s", "--receivers", "s"], 2, "is the source"),
        (["--algorithm", "best"], 2, "there is no algorithm"),
        (["--mbps", "0"], 2, "--mbps must be a positive number"),
        (["--json"], 2, "leave out --plot, --save, --all and --json"),
    ],
)
def test_a_taken_port_or_a_wrong_option_is_reported_before_anything_is_served(flags, status, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = CliRunner().invoke(main, ["plan", "fig1", *flags, "--web", str(taken.getsockname()[1])])
    assert (result.exit_code, result.stdout, message in result.stderr) == (status, "", True), result.stderr
