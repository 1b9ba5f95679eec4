"""How switches connect: the ports, the OpenFlow version, who opens the connection, and two claims to one id."""

import contextlib
import re
import select
import signal
import socket
import struct
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from emulation.experiments.experiment import multicast_session
from emulation.system.openvswitch import Vswitch
from emulation.system.processes import run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import CONTROLLER, Testbed
from tests.emulation.checks import assert_whole, ofctl, send_and_receive
from tests.ncm_ryu.controller.networks import duplex
from topologies import Request

pytestmark = pytest.mark.mininet
REQUEST = Request("s", ("x",), 1)
VERSION_REMEDY = "ovs-vsctl set bridge BRIDGE protocols=OpenFlow13"


class TwoSwitches(Testbed):
    """The bridges s1 and s2, under a manager with extra flags."""

    def __init__(self, *flags, settings=""):
        super().__init__(lay_out(duplex("sx"), "sx", 5.0), settings, apps=flags)

    def spawn(self, name, *command):
        on_loopback = ["--ofp-listen-host=127.0.0.1"] if name == "controller" else []  # It is not Ryu's default.
        return super().spawn(name, *command, *on_loopback)

    def switches(self):
        """The names of the connected switches, by datapath id."""
        found = self.api.call("GET", "/topology")["switches"]
        return {int(each["dpid"], 16): each["name"] for each in found if each["connected"]}

    def log_lines(self, words=""):
        return [line for line in self.controller.log.read_text().splitlines() if words in line]

    def complaints(self):
        """The log's lines about versions or failures, whether ours or the framework's. Ryu logs no levels."""
        return [line for line in self.log_lines() if re.search("version|OpenFlow|datapath|error", line, re.IGNORECASE)]


@pytest.mark.parametrize(
    ("flags", "settings", "busy", "ports"),
    [
        ([], "", False, {6633, 6653}),
        ([], "", True, {6653}),
        (["--ofp-tcp-listen-port=6653"], "", False, {6653}),
        ([], "[DEFAULT]\nofp_tcp_listen_port = 7000", False, {7000}),
    ],
)
def test_the_old_port_is_opened_too_unless_it_is_busy_or_a_port_is_given(flags, settings, busy, ports):
    testbed = TwoSwitches(*flags, settings=settings)

    def listening():
        testbed.controller.check()
        ours = f"pid={testbed.controller.process.pid},"
        return {line.split()[3] for line in run("ss", "-Hltnp").splitlines() if ours in line}

    with testbed.empty() as stack:
        if busy:  # Another Ryu would offer to share its port like this.
            stack.enter_context(socket.create_server(("127.0.0.1", 6633), reuse_port=True))
        testbed.start_controller()
        expected = {f"127.0.0.1:{port}" for port in (*ports, 8080)}
        wait_for(lambda: listening() >= expected, "the ports", 30)
        testbed.send_topology_config()
        assert listening() == expected
        assert len(testbed.log_lines("not listening on 127.0.0.1:6633")) == busy
        assert testbed.log_lines("Traceback") == []


def test_links_are_found_when_the_controller_opens_the_connections():
    class Passive(TwoSwitches):
        def build(self):
            super().build()
            for number in (1, 2):
                run("ovs-vsctl", "set-controller", f"s{number}", f"ptcp:700{number}:127.0.0.1")

    with (
        Passive("--ofp-switch-address-list=127.0.0.1:7001,127.0.0.1:7002") as testbed,
        multicast_session(testbed, REQUEST),
    ):
        assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.3))


@pytest.fixture(scope="module")
def testbed():
    with TwoSwitches() as running:
        yield running
        assert running.log_lines("Traceback") == []


@pytest.fixture
def add_bridge(testbed):
    """Adds a bridge with a switch daemon of its own, which ends with the test."""

    def added(name, dpid, controller=CONTROLLER, protocols="OpenFlow13"):
        number = len(list(testbed.directory.glob("conf*.db")))
        vswitch = Vswitch(testbed.directory, number, stack)
        bridge = SimpleNamespace(name=name, dpid=f"{dpid:016x}", ports={})
        vswitch.add_bridges([bridge], testbed.datapath, f"unix:{testbed.directory}/nobody")
        vswitch.vsctl("set", "bridge", name, f"protocols={protocols}")
        vswitch.connect(name, controller)
        return vswitch

    with contextlib.ExitStack() as stack:
        yield added
    wait_for(lambda: len(testbed.switches()) == 2, "the added bridges to go")


def has_rules(bridge):
    return "priority=60000" in ofctl("dump-flows", bridge)


def counter(vswitch, message_type):
    """Return a function that counts the messages of one type that a daemon has received from now on."""
    control = vswitch.daemon.log.with_name(f"ovs-vswitchd.{vswitch.daemon.process.pid}.ctl")
    run("ovs-appctl", "-t", control, "vlog/set", "vconn:console:dbg")
    start = len(vswitch.daemon.log.read_text())
    return lambda: vswitch.daemon.log.read_text()[start:].count(f"received: {message_type}")


@pytest.mark.parametrize(
    ("name", "protocols", "offer"),
    [("old", "OpenFlow10", "newer than OpenFlow 1.0"), ("new", "OpenFlow14,OpenFlow15", "only OpenFlow 1.4, 1.5")],
)
def test_a_switch_without_our_version_gets_one_line_whose_remedy_works(testbed, add_bridge, name, protocols, offer):
    before = len(testbed.complaints())
    vswitch = add_bridge(name, 9, protocols=protocols)
    attempts = counter(vswitch, "OFPT_HELLO")
    wait_for(lambda: attempts() >= 3, "three attempts")
    [line] = testbed.complaints()[before:]
    assert offer in line and "127.0.0.1" in line and VERSION_REMEDY in line
    vswitch.vsctl(*VERSION_REMEDY.replace("BRIDGE", name).split()[1:])
    wait_for(lambda: 9 in testbed.switches(), "the mended switch")


def test_a_newer_switch_that_lists_no_versions_gets_one_line_and_leaves_no_thread(testbed):
    def threads():
        return len(list(Path(f"/proc/{testbed.controller.process.pid}/task").iterdir()))

    before, threads_before = len(testbed.complaints()), threads()
    hello, hello_failed = struct.pack("!BBHI", 5, 0, 8, 1), struct.pack("!BBHIHH", 4, 1, 14, 2, 0, 0) + b"no"
    for _ in range(5):
        with socket.create_connection(("127.0.0.1", 6653), timeout=10) as switch:
            switch.sendall(hello + hello_failed)
            while switch.recv(4096):
                pass
    [line] = testbed.complaints()[before:]
    assert VERSION_REMEDY in line
    wait_for(lambda: threads() <= threads_before, "the connections' threads to end")


def test_a_second_switch_with_an_id_is_ignored_and_its_leaving_harms_nothing(testbed, add_bridge):
    before = testbed.api.call("GET", "/topology")["switches"]
    twin = add_bridge("twin", int(testbed.node("s").dpid, 16))
    [line] = wait_for(lambda: testbed.log_lines("switch twin at 127.0.0.1 has the same datapath id"), "the warning")
    assert "switch s1 at" in line and "ovs-vsctl set bridge twin other_config:datapath-id=" in line
    twin.connect("twin", None)
    asked = counter(twin, "OFPT_ECHO_REQUEST")
    twin.connect("twin", CONTROLLER)
    # If they were passed on, these events would take down the ports that s1 has under the same numbers.
    for number in (1, 2, 3):
        port = f"twin{number}"
        twin.vsctl(
            "add-port", "twin", port, "--", "set", "interface", port, "type=internal", f"ofport_request={number}"
        )
    wait_for(lambda: asked() >= 2, "two rounds of asking")
    with multicast_session(testbed, REQUEST):
        assert not has_rules("twin")
        twin.daemon.kill()
        assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.3))
    assert testbed.api.call("GET", "/topology")["switches"] == before
    assert testbed.log_lines("switch twin at 127.0.0.1 has the same datapath id") == [line]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["closes", "falls silent"])
def test_the_second_switch_is_let_in_once_the_first_has_gone(testbed, add_bridge, how):
    dpid, first_name, second_name = 100 + how, f"first{how:d}", f"second{how:d}"
    first = add_bridge(first_name, dpid)
    wait_for(lambda: has_rules(first_name), "the first switch's rules")
    second = add_bridge(second_name, dpid)
    wait_for(lambda: testbed.log_lines(f"switch {second_name} at 127.0.0.1 has the same"), "the warning")
    assert testbed.switches()[dpid] == first_name
    first.daemon.process.send_signal(how)
    wait_for(lambda: has_rules(second_name), "the second switch's rules")
    assert testbed.switches()[dpid] == second_name
    if how == signal.SIGSTOP:
        first.daemon.process.send_signal(signal.SIGCONT)
        second.daemon.kill()
        wait_for(lambda: testbed.switches().get(dpid) == first_name, "the first switch to be taken back")


def forward_until(cut, switch, controller):
    """Pass bytes both ways. Then close only the switch's side, which leaves the controller's half open."""
    with switch:
        while not cut.is_set():
            for source in select.select([switch, controller], [], [], 0.02)[0]:
                (controller if source is switch else switch).sendall(source.recv(65536))


def test_a_switch_that_reconnects_after_a_half_open_connection_is_taken_back(testbed, add_bridge):
    cut = threading.Event()
    with socket.create_server(("127.0.0.1", 7003)) as proxy, socket.create_connection(("127.0.0.1", 6653), 10) as old:
        proxy.settimeout(20)
        vswitch = add_bridge("again", 11, "tcp:127.0.0.1:7003")
        forwarder = threading.Thread(target=forward_until, args=(cut, proxy.accept()[0], old))
        forwarder.start()
        try:
            wait_for(lambda: has_rules("again"), "the rules")
        finally:
            cut.set()
            forwarder.join()
        ofctl("del-flows", "again")
        vswitch.connect("again", CONTROLLER)
        wait_for(lambda: has_rules("again"), "the rules to be restored")
        while old.recv(65536):  # This times out unless the controller closes the old connection.
            pass
    assert testbed.switches()[11] == "again"
    assert testbed.log_lines("switch again at 127.0.0.1 has the same") == []


def test_a_switch_that_is_connected_twice_works_and_survives_the_loss_of_either_connection(testbed):
    def point_at(*ports):
        """Change the list of controllers, without touching a connection that stays."""
        for port in ports:
            if port not in rows:
                create = ("--", "--id=@new", "create", "controller", f'target="tcp:127.0.0.1:{port}"')
                add = ("--", "add", "bridge", "s2", "controller", "@new")
                rows[port] = run("ovs-vsctl", *create, "connection_mode=out-of-band", *add)
        for port in rows.keys() - set(ports):
            run("ovs-vsctl", "remove", "bridge", "s2", "controller", rows.pop(port).strip())

    def connections():
        lines = run("ss", "-Htn", "state", "established", "( dport = 6633 or dport = 6653 )").splitlines()
        return {line.split()[2] for line in lines}

    rows = {6653: run("ovs-vsctl", "get", "controller", "s2", "_uuid")}
    asked, before = counter(testbed.node("x").vswitch, "OFPT_ECHO_REQUEST"), len(testbed.log_lines())
    with multicast_session(testbed, REQUEST):
        point_at(6653, 6633)
        wait_for(lambda: testbed.log_lines("switch s2 at 127.0.0.1 is connected twice"), "the second connection")
        both = connections()
        wait_for(lambda: asked() >= 6, "three rounds of asking")
        assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.3))
        assert connections() == both
    for ports in ([6633], [6633, 6653], [6633]):
        point_at(*ports)
        wait_for(lambda ports=ports: len(connections()) == 1 + len(ports), "the connections")
        wait_for(lambda: len(testbed.log_lines("switch s2 (")) == 2, "the spare connection to take over")
        with multicast_session(testbed, REQUEST):
            assert_whole(*send_and_receive(testbed, REQUEST, 2, 0.3))
    assert [line for line in testbed.log_lines()[before:] if "has the same" in line or "s2 disconnected" in line] == []
    assert len(testbed.log_lines("switch s2 (")) == 2
