"""Who may use the API, and how it holds up when the controller is busy."""

import contextlib
import http.client
import http.server
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from waitress import wasyncore

from ncm_ryu.api import server
from ncm_ryu.api.body import MAX_BODY_BYTES
from ncm_ryu.api.gate import MAX_PENDING
from ncm_ryu.api.routes import create_api
from ncm_ryu.cli import main
from ncm_ryu.client import Client
from tests.ncm_ryu.api.test_routes import asker
from tests.ncm_ryu.controller.simulation import Simulation
from topologies import BadInput, NcmError

TOKEN = "0123456789abcdef"


@pytest.fixture(scope="module")
def sim():
    with Simulation("fig1") as sim:
        yield sim


@pytest.fixture(autouse=True)
def no_inherited_token(monkeypatch):
    monkeypatch.delenv("NCM_TOKEN", raising=False)


@pytest.fixture
def token_file(tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    return tmp_path / "token"


@contextlib.contextmanager
def serving(sim, ask=None, token_file=None):
    """The real server, on a free port of loopback."""
    settings = replace(sim.settings, token_file=token_file)
    run = server.listen(sim.controller, ask or asker(sim), settings, "127.0.0.1", 0)
    waitress, thread = run.__self__, threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield f"127.0.0.1:{waitress.effective_port}"
    finally:
        waitress.task_dispatcher.shutdown()
        waitress.trigger.pull_trigger(lambda: wasyncore.close_all(waitress._map))
        thread.join(10)


def call(address, method, path, body=None, headers=None):
    with contextlib.closing(http.client.HTTPConnection(address, timeout=30)) as connection:
        connection.request(method, path, body, headers or {})
        answer = connection.getresponse()
        return SimpleNamespace(status=answer.status, headers=answer.headers, text=answer.read().decode())


@pytest.mark.parametrize(
    "given", ["", "Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}0", f"Basic {TOKEN}", "Bearer é"]
)
def test_without_the_token_only_health_answers(sim, given):
    api = create_api(sim.controller, asker(sim), TOKEN)
    answers = {
        (method, rule.rule): api.test_client().open(
            rule.rule.replace("<id:number>", "1"), method=method, headers={"Authorization": given}
        )
        for rule in api.url_map.iter_rules()
        for method in rule.methods
    }
    assert {path for (_, path), answer in answers.items() if answer.status_code != 401} == {"/health"}
    assert answers["GET", "/metrics"].headers["WWW-Authenticate"] == "Bearer"


def test_with_the_token_any_host_name_will_do(sim):
    client = create_api(sim.controller, asker(sim), TOKEN).test_client()
    assert client.get("/sessions", headers={"Authorization": f"bearer {TOKEN}", "Host": "ncm.test"}).status_code == 200


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({}, True),
        ({"Host": "127.0.0.1:8080"}, True),
        ({"Host": "[::1]:8080"}, True),
        ({"Host": "localhost:8080", "Origin": "http://localhost:8080", "Sec-Fetch-Site": "same-origin"}, True),
        ({"Sec-Fetch-Site": "none"}, True),
        ({"Origin": "http://other.test"}, False),
        ({"Origin": "null"}, False),
        ({"Host": "localhost:8080", "Origin": "http://localhost:3000"}, False),
        ({"Sec-Fetch-Site": "cross-site"}, False),
        ({"Sec-Fetch-Site": "same-site"}, False),
        ({"Host": "other.test:8080", "Origin": "http://other.test:8080", "Sec-Fetch-Site": "same-origin"}, False),
        ({"Host": "127.0.0.1.other.test"}, False),
        ({"Host": "localhost@other.test"}, False),
    ],
)
def test_a_page_of_another_origin_can_neither_read_nor_write(sim, headers, allowed):
    client = create_api(sim.controller, asker(sim)).test_client()
    written = client.put("/network", data="{}", content_type="application/x-www-form-urlencoded", headers=headers)
    read = client.get("/topology", headers=headers)
    assert (written.status_code, read.status_code) == ((204, 200) if allowed else (403, 403))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "*", "0", "192.0.2.1"])
def test_listening_beyond_loopback_takes_a_token(sim, host, monkeypatch):
    monkeypatch.setattr(server, "bind", lambda *_, **__: SimpleNamespace(run="serve"))
    with pytest.raises(BadInput, match="token_file"):
        server.listen(sim.controller, asker(sim), sim.settings, host, 0)
    monkeypatch.setenv("NCM_TOKEN", TOKEN)
    assert server.listen(sim.controller, asker(sim), sim.settings, host, 0) == "serve"


@pytest.mark.parametrize("content", [None, b"", b"short", b"two words, and long enough", b"\xff" * 32])
def test_an_unusable_token_file_stops_the_server(sim, tmp_path, content):
    if content is not None:
        (tmp_path / "token").write_bytes(content)
    with pytest.raises(BadInput, match="openssl rand"), serving(sim, token_file=tmp_path / "token"):
        pass


def test_the_client_and_the_command_send_the_token(sim, token_file):
    with serving(sim, token_file=token_file) as address:

        def run(*options, **environment):
            return CliRunner().invoke(
                main, ["sessions", "--url", f"http://{address}", *options, "list"], env=environment
            )

        assert Client(f"http://{address}", TOKEN).call("GET", "/sessions")["sessions"] == []
        assert run("--token-file", str(token_file), NCM_TOKEN="x" * 16).exit_code == run(NCM_TOKEN=TOKEN).exit_code == 0
        refused = run()
        assert (refused.exit_code, "--token-file" in refused.stderr) == (2, True)


def test_the_client_follows_no_redirect():
    asked = []

    class Redirecting(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(302)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    with http.server.HTTPServer(("127.0.0.1", 0), Redirecting) as mock:
        threading.Thread(target=mock.serve_forever, args=[0.01], daemon=True).start()
        try:
            with pytest.raises(NcmError, match="302"):
                Client(f"http://127.0.0.1:{mock.server_port}", TOKEN).call("GET", "/sessions")
        finally:
            mock.shutdown()
    assert asked == ["/sessions"]


def test_the_server_refuses_a_huge_body_before_it_is_sent(sim):
    with serving(sim) as address:
        assert call(address, "POST", "/sessions", headers={"Content-Length": str(2 * MAX_BODY_BYTES)}).status == 413


def test_reads_are_answered_while_surplus_changes_are_turned_away(sim):
    ask, waiting, release = asker(sim), threading.Semaphore(0), threading.Event()

    def hold_changes(question):
        if not threading.current_thread().name.startswith("http-read"):
            waiting.release()
            release.wait(60)
        return ask(question)

    with serving(sim, hold_changes) as address, ThreadPoolExecutor(MAX_PENDING) as callers:
        try:
            pending = [callers.submit(call, address, "PUT", "/network", "{}") for _ in range(MAX_PENDING)]
            assert all(waiting.acquire(timeout=30) for _ in pending)
            surplus = call(address, "DELETE", "/sessions/1")
            assert (surplus.status, surplus.headers["Retry-After"]) == (503, "1")
            assert {call(address, "GET", path).status for path in ("/health", "/sessions", "/topology")} == {200}
            assert f"ncm_pending_changes {MAX_PENDING}" in call(address, "GET", "/metrics").text
        finally:
            release.set()
        assert {each.result().status for each in pending} == {204}
        assert call(address, "DELETE", "/sessions/1").status == 404


def test_health_fails_while_the_loop_is_stalled_and_then_recovers(sim):
    running, asked = threading.Event(), []

    def ask(question):
        asked.append(question)
        running.wait(60)
        return question()

    client = create_api(sim.controller, ask).test_client()
    try:
        assert [client.get(path).status_code for path in ("/health", "/health", "/metrics")] == [503] * 3
        assert len(asked) == 1
    finally:
        running.set()
    assert any(client.get("/health").status_code == 200 for _ in range(10_000))
