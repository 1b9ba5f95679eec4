"""Today's controller starts on the state file of the release."""

import json
import os
import shutil
import socket
import subprocess
import sys
import urllib.request

import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from emulation.system.processes import wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import Receiver
from ncm_ryu.client import Client, Unreachable
from tests.emulation.checks import assert_whole, send_and_receive
from tests.release.pins import RELEASED, lost, lost_fields, released
from tests.release.surface import console_script
from topologies import BadInput, Request, load_network

TOKEN = "a-token-for-this-test"
SESSIONS = released("sessions-show.json")
FROM_THE_NETWORK = ("counters", "state", "protected", "problems", "warnings")
"""A controller with no switches cannot know these."""


def assert_restored(old, new, but):
    assert lost({name: value for name, value in old.items() if name not in (*but, "plans")}, new) == []
    for old_plan, new_plan in zip(old.get("plans", []), new.get("plans", []), strict=True):
        assert lost(old_plan, new_plan) == []


def metrics_of(text):
    """Each metric's type and labels, and the states and counters that it has a sample for."""
    found = {}
    for family in text_string_to_metric_families(text):
        labels = [each.labels for each in family.samples]
        kinds = [each[name] for each in labels for name in ("state", "counter") if name in each]
        found[family.name] = dict.fromkeys(kinds, True) | {"type": family.type, "labels": set().union(*labels)}
    return found


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Of a controller with no switches, on free ports of the loopback interface."""
    folder = tmp_path_factory.mktemp("state")
    for name in ("state.db", "state.conf"):
        shutil.copyfile(RELEASED / name, folder / name)
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        http, openflow = (str(each.getsockname()[1]) for each in (one, other))
    flags = ["--config-file", folder / "state.conf", "--wsapi-port", http, "--ofp-tcp-listen-port", openflow]
    command, address = [sys.executable, "-m", "ncm_ryu.manager", *flags, "ncm_ryu.app"], f"http://127.0.0.1:{http}"

    def answers():
        assert process.poll() is None
        try:
            return Client(address, TOKEN).call("GET", "/health")
        except Unreachable:
            return None

    with subprocess.Popen(command, env=os.environ | {"NCM_TOKEN": TOKEN}) as process:
        try:
            wait_for(answers, "the controller to answer", 60)
            yield address
        finally:
            process.terminate()


def test_every_stored_multicast_session_comes_back_with_its_request_plans_and_rules(url):
    def ncm_sessions(*words):
        environment = {"NCM_URL": url, "NCM_TOKEN": TOKEN}
        return json.loads(
            CliRunner().invoke(console_script("ncm"), ["sessions", *words, "--json"], env=environment).stdout
        )

    shown = [ncm_sessions("show", str(old["id"])) for old in SESSIONS]
    listed = ncm_sessions("list")
    assert [each["mode"] for each in listed["sessions"]] == ["ncm", "ncm", "ncm", "tm", "tm-multi", "ncm"]
    for old, new in zip(SESSIONS + released("sessions-list.json")["sessions"], shown + listed["sessions"], strict=True):
        assert_restored(old, new, but=FROM_THE_NETWORK)


def test_the_client_raises_the_controllers_errors(url):
    with pytest.raises(BadInput, match="token"):
        Client(url, f"not-{TOKEN}").call("GET", "/sessions")
    with pytest.raises(BadInput, match="colour"):
        Client(url=url, token=TOKEN).call(method="POST", path="/sessions", body={"source": "s", "colour": 1})


@pytest.fixture
def restoring(monkeypatch):
    """A testbed's controller learns the topology configuration and its multicast sessions from the state file alone."""
    start = Testbed.start_controller

    def start_on_released_state(testbed):
        shutil.copyfile(RELEASED / "state.db", testbed.directory / "state.db")
        start(testbed)

    monkeypatch.setattr(Testbed, "start_controller", start_on_released_state)
    monkeypatch.setattr(Testbed, "send_topology_config", lambda _: None)


def scrape():
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://127.0.0.1:8080/metrics") as page:
        return page.read().decode()


def relays_have_their_recipes():
    """A relay reports counters for a multicast session once it has a recipe for it."""
    text = scrape()
    return all(f'relay="{name}",session="{old["id"]}"' in text for old in SESSIONS for name in old["relays"])


@pytest.mark.mininet
def test_every_stored_multicast_session_carries_traffic_again_on_its_stored_plan(restoring):
    declared = "[group" + (RELEASED / "state.conf").read_text().partition("[group")[2]
    with (
        Testbed(lay_out(load_network("fig1"), ["s", "t1", "t2"], 20.0), declared) as testbed,
        Receiver(testbed, "VH-t1", "239.1.1.5"),  # The stored IGMP member stays one throughout.
    ):
        wait_for(relays_have_their_recipes, "the relays to get the stored recipes")
        for old in SESSIONS:
            request = Request("s", tuple(name.removeprefix("VH-") for name in old["served"]), old["rate"])
            assert_whole(*send_and_receive(testbed, request, 0.5, 0.4, old["group"]))
        shown = [testbed.api.call("GET", f"/sessions/{old['id']}") for old in SESSIONS]
        metrics = scrape()
    for old, new in zip(SESSIONS, shown, strict=True):
        assert_restored(old, new, but=["counters"])
    assert lost_fields(SESSIONS, shown) == []
    assert "\nncm_deployments_total 0.0\n" in metrics
    assert lost(metrics_of((RELEASED / "metrics.txt").read_text()), metrics_of(metrics)) == []
