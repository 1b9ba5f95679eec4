"""Tests of the original Ryu's manager, which $NCM_MANAGER names. Only scripts/check-ryu collects them."""

import os
import shlex
import signal
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from emulation.experiments.experiment import multicast_session
from emulation.system.processes import Daemon, network_namespace, run, wait_for
from ncm_ryu.client import Client, Unreachable
from tests.emulation.checks import assert_whole, send_and_receive
from topologies import Request

pytestmark = pytest.mark.mininet


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    Path("two-ports.conf").write_text("[DEFAULT]\nncm_wsapi_port = 8081\n")
    Path("bad.conf").write_text("[ncm]\nunit_mbps = much\n")

    def started(flags, log="manager.log"):
        manager = Daemon([*shlex.split(os.environ["NCM_MANAGER"]), *flags.split(), "ncm_ryu.app"], tmp_path / log)
        stack.callback(manager.kill)
        return manager

    with network_namespace(), ExitStack() as stack:
        run("ip", "link", "set", "lo", "up")
        yield started


def wait_until_listening(manager, *addresses):
    def listening():
        manager.check()
        return {line.split()[3] for line in run("ss", "-Hltn").splitlines()} == set(addresses)

    wait_for(listening, str(addresses), 60)


def workers(manager):
    return Path(f"/proc/{manager.process.pid}/task/{manager.process.pid}/children").read_text().split()


def is_running(pid):
    """A zombie cannot be reaped until its other threads are gone too."""
    with suppress(FileNotFoundError, ProcessLookupError):
        status = Path(f"/proc/{pid}/status").read_text()
        return "State:\tZ" not in status or "Threads:\t1\n" not in status


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, -signal.SIGTERM)])
def test_http_stays_on_loopback_and_a_signal_ends_every_process(start, number, status):
    manager = start("")
    wait_until_listening(manager, "127.0.0.1:8080", "0.0.0.0:6653", "0.0.0.0:6633")
    assert Client().call("GET", "/topology")["switches"] == []
    children = workers(manager)
    assert len(children) == 2
    manager.process.send_signal(number)
    assert manager.process.wait(30) == status
    wait_for(lambda: not any(map(is_running, children)), "the workers to end")
    with pytest.raises(Unreachable):
        Client().call("GET", "/topology")
    log = manager.log.read_text()
    assert "Ryu accepts switches on every address" in log and "Traceback" not in log


def test_ryus_rest_api_runs_beside_ours_and_a_second_manager_is_refused(start):
    manager = start("--config-file two-ports.conf --wsapi-host 127.0.0.1 ryu.app.ofctl_rest")
    wait_until_listening(manager, "127.0.0.1:8080", "127.0.0.1:8081", "0.0.0.0:6653", "0.0.0.0:6633")
    assert Client("http://127.0.0.1:8081").call("GET", "/topology")["switches"] == []
    assert Client().call("GET", "/stats/switches") == []
    second = start("--wsapi-port 8082", "second.log")
    assert second.process.wait(60) == 1
    assert "error: cannot listen for OpenFlow" in second.log.read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--wsapi-host 0.0.0.0", "without a token"),
        ("--config-file bad.conf", "unit_mbps"),
        ("--ctl-cert cert.pem", "first TLS connection"),
        ("--enable-debugger", "leave it out"),
        ("ryu.app.ofctl_rest", "ncm_wsapi_port"),
    ],
)
def test_bad_input_ends_it_with_a_message(start, flags, words):
    manager = start(flags)
    assert manager.process.wait(60) == 2
    log = manager.log.read_text()
    assert words in log.partition("error: ")[2] and "Traceback" not in log


def test_a_dead_worker_is_replaced_and_a_lost_switch_is_noticed(fig11):
    def switches():
        return sum(each.get("connected", True) for each in fig11.api.call("GET", "/topology")["switches"])

    children = workers(fig11.controller)
    for pid in children:
        os.kill(int(pid), signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, children)), "the workers to end")
    request = Request("s", ("t1", "t2"), 2)
    with multicast_session(fig11, request):
        assert_whole(*send_and_receive(fig11, request, 10, 1))
    bridge = fig11.node("K")
    bridge.vswitch.connect(bridge.name, None)
    wait_for(lambda: switches() == 6, "the switch to go")
