"""The commands as users type them."""

import csv
import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from emulation.system.openvswitch import Vswitch
from emulation.system.processes import Daemon, network_namespace, run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from ncm_ryu.client import Client, Unreachable
from topologies import load_network

pytestmark = pytest.mark.mininet
EMULATION = Path(__file__).parents[2] / "emulation"
MANAGER = Path(sys.executable).with_name("ryu-manager")
# What sudo leaves: the system's Python and PATH, and no virtual environment.
SUDO = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": str(Path.home()), "NCM_VENV": sys.prefix}


def processes():
    """The living processes of the test run's own namespace and of those below it."""
    found = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            name, state = stat.read_text().split("(", 1)[1].rsplit(") ", 1)
        except OSError:
            continue
        if state[0] != "Z":
            found[stat.parent.name] = name
    return found


def test_fig11_doubles_the_rate_of_a_tree_and_leaves_another_controller_alone(tmp_path):
    """On slow links, so that the links decide the outcome and the processors do not."""
    with socket.create_server(("127.0.0.1", 6653)) as other_controller:
        command = ["python", EMULATION / "run_fig11.py", "--duration", "4", "--unit", "2", "--out", tmp_path]
        said = subprocess.check_output([*command, "--explain"], env=SUDO, cwd=tmp_path, text=True, timeout=120)
        other_controller.setblocking(False)
        with pytest.raises(BlockingIOError):
            other_controller.accept()
    runs = {run["mode"]: run["receivers"] for run in json.loads((tmp_path / "results.json").read_text())["runs"]}
    for receiver in ("t1", "t2"):
        units = [runs[mode][receiver]["goodput_mbps"] / 2 for mode in ("tm", "tm-multi", "ncm")]
        assert units == pytest.approx([0.97, 1.44, 1.88], rel=0.06)
        assert runs["ncm"][receiver]["loss"] == 0
        assert runs["ncm"][receiver]["corrupt"] == runs["tm"][receiver]["corrupt"] == 0
    assert (tmp_path / "goodput.png").read_bytes().startswith(b"\x89PNG")
    meaning = " ".join(said.partition("What the figures mean")[2].split())
    assert f"gave {min(got['goodput_mbps'] for got in runs['ncm'].values()):.1f} Mbit/s" in meaning
    assert "What to try next" in meaning


def test_a_killed_sweep_goes_on_and_sends_what_it_was_asked_to(tmp_path):
    (tmp_path / "net.csv").write_text("source,target\na,b\n")
    flags = "net.csv --mode tm --unit 5 --duration 0.5 --sweep rate=1,2 --sweep size=500 --out out"
    command = ["python", EMULATION / "run_benchmark.py", *flags.split()]
    with subprocess.Popen(command, env=SUDO, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
        assert any(line.startswith("[2/2]") for line in script.stdout)
        script.kill()
    said = subprocess.check_output(command, env=SUDO, cwd=tmp_path, text=True, timeout=120)
    assert re.findall(r"\[./2\]", said) == ["[2/2]"]
    rows = list(csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines()))
    assert [float(row["goodput_mbps"]) for row in rows] == pytest.approx([1, 2], rel=0.15)
    assert [row["datagram_bytes"] for row in rows] == ["500", "500"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_nothing_behind(tmp_path, number):
    before = processes(), run("ip", "link")
    command = ["python", EMULATION / "run_fig11.py", "--duration", "60", "--out", tmp_path]
    with subprocess.Popen(command, env=SUDO, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as script:
        assert b"datapath" in script.stdout.readline()
        assert "ovs-vswitchd" in processes().values()
        script.send_signal(number)
        assert b"Traceback" not in script.stderr.read()
    assert script.returncode in (130, -signal.SIGKILL)
    wait_for(lambda: (processes(), run("ip", "link")) == before, "everything to go")


def test_ryu_manager_serves_on_loopback_and_refuses_a_port_in_use(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))

    def topology():
        manager.check()
        try:
            return Client().call("GET", "/topology")
        except Unreachable:
            return None

    with network_namespace():
        run("ip", "link", "set", "lo", "up")
        manager = Daemon([MANAGER, "ncm_ryu.app", "--observe-links"], tmp_path / "manager.log")
        try:
            assert wait_for(topology, "the controller")["switches"] == []
            wait_for(lambda: all(port in run("ss", "-Hltn") for port in (":6653", ":6633")), "the OpenFlow ports")
            listening = {line.split()[3] for line in run("ss", "-Hltn").splitlines()}
            assert listening == {"127.0.0.1:6653", "127.0.0.1:6633", "127.0.0.1:8080"}
            second = subprocess.run([MANAGER, "ncm_ryu.app"], capture_output=True, text=True, timeout=60)
            assert (second.returncode, "--ofp-tcp-listen-port" in second.stderr) == (1, True)
            os.kill(manager.process.pid, signal.SIGTERM)
            assert manager.process.wait(30) == 0
        finally:
            manager.kill()


def test_the_example_of_a_users_own_script_gets_a_coded_stream(tmp_path):
    typed = [
        "sh until ncm sessions create --source 10.0.0.1 --receivers 10.0.0.2 --rate 2 --group 239.1.1.1"
        "; do sleep 1; done",
        "pingall",
        f"h2 iperf -s -u -B 239.1.1.1 > {tmp_path}/iperf.txt &",
        "h2 until ip maddress | grep -q 239.1.1.1; do sleep 0.1; done",
        "h1 iperf -c 239.1.1.1 -u -b 12m -t 1",
        f"sh until grep -q % {tmp_path}/iperf.txt; do sleep 0.1; done",
        "exit",
    ]
    testbed = Testbed(lay_out(load_network("fig1"), [], 10.0))
    with testbed.empty() as stack:
        Vswitch(testbed.directory, 0, stack)
        testbed.start_controller()
        command = [sys.executable, EMULATION.parent / "docs/examples/own_network.py", testbed.directory / "relay.key"]
        environment = os.environ | {"PATH": f"{MANAGER.parent}:{os.environ['PATH']}"}
        done = subprocess.run(
            command, input="\n".join(typed), env=environment, capture_output=True, text=True, timeout=90
        )
    assert "0% dropped (6/6 received)" in done.stdout + done.stderr
    assert re.search(r" 0/ *\d{4} \(", (tmp_path / "iperf.txt").read_text())
