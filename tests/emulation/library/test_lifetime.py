"""An `NcmNet` leaves nothing behind however it ends, runs beside another, and can use a running controller."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from mininet.node import RemoteController
from mininet.topo import SingleSwitchTopo

from emulation import NcmNet
from emulation.system.processes import wait_for
from emulation.testbed.services import Services
from topologies import BadInput

pytestmark = pytest.mark.mininet
SCRIPT = """
from mininet.topo import SingleSwitchTopo
from emulation import NcmNet
with NcmNet(topo=SingleSwitchTopo(2)) as net:
    net["h1"].cmd("setsid nohup sleep 600 >/dev/null 2>&1 &")
    print("running", flush=True)
    net["h2"].cmd("sleep 600")
"""


def processes():
    """The processes of the tests' private namespace that have not exited."""
    alive = set()
    for file in Path("/proc").glob("[0-9]*/stat"):
        try:
            if file.read_text().rpartition(") ")[2][0] != "Z":
                alive.add(file.parent.name)
        except OSError:
            continue
    return alive


def surroundings():
    return Path("/proc/thread-self/ns/net").readlink(), os.environ.get("OVS_RUNDIR"), processes()


def test_nothing_is_left_after_ctrl_c_or_a_kill(tmp_path):
    before, environment = processes(), os.environ | {"TMPDIR": str(tmp_path), "NCM_ISOLATED": ""}
    interruptible = ["env", "--default-signal=INT", sys.executable, "-c", SCRIPT]
    scripts = {
        number: subprocess.Popen(interruptible, env=environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        for number in (signal.SIGINT, signal.SIGKILL)
    }
    assert [script.stdout.readline() for script in scripts.values()] == [b"running\n"] * 2
    assert len(list(tmp_path.iterdir())) == 2
    for number, script in scripts.items():
        script.send_signal(number)
        script.communicate(timeout=30)
    wait_for(lambda: processes() <= before and not any(tmp_path.iterdir()), "the processes and folders to go")


def test_two_run_in_one_program_and_may_stop_in_any_order_or_by_an_exception():
    before = surroundings()
    first = NcmNet("fig1", hosts=["s", "t1"], relays=False)
    first.start()
    with pytest.raises(ZeroDivisionError), NcmNet(topo=SingleSwitchTopo(2), relays=False) as second:
        assert first.measure(first.multicast("s", ["t1"], mode="tm"), mbps=1, seconds=0.2)["t1"]["loss"] == 0
        assert first["t1"].IP() == "10.0.0.2"
        first.stop()
        assert second.pingAll(timeout="5") == 0
        raise ZeroDivisionError
    assert surroundings() == before


def test_a_running_controller_is_used_and_left_without_the_networks_sessions():
    theirs = Services()
    with theirs.empty():
        theirs.start_controller()
        theirs.wait_for_controller()
        # The controller's namespace stands for the machine's own, so the script must start there.
        script = f"""
from mininet.node import RemoteController
from mininet.topo import LinearTopo
from emulation import NcmNet
with NcmNet(topo=LinearTopo(2), controller=RemoteController, key_file={str(theirs.key_file)!r}) as net:
    session = net.multicast("h1", ["h2"], recovery_ms=50)
    print(len(session["relays"]), net.measure(session, mbps=1, seconds=0.2)["h2"]["loss"])
"""
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
        assert done.stdout == "2 0.0\n", done.stderr
        assert "switch s2" in theirs.controller.log.read_text()
        assert theirs.api.call("GET", "/sessions")["sessions"] == []


def test_a_missing_controller_is_named_and_nothing_is_left():
    before = surroundings()
    with pytest.raises(Exception, match=r"no controller answers at http://127\.0\.0\.1:8080"):
        NcmNet(topo=SingleSwitchTopo(2), controller=RemoteController).start()
    assert surroundings() == before


def test_a_stopped_network_says_so():
    with NcmNet() as net, pytest.raises(BadInput, match="no node is named"):
        net.multicast("h1", ["h2"])
    with pytest.raises(Exception, match="has been stopped"):
        net.addHost("h1")
