"""Two Open vSwitch instances in separate network namespaces, joined by VXLAN as docs/operating.md describes."""

import contextlib
import socket
import sys
from types import SimpleNamespace

import pytest

from emulation.experiments.experiment import multicast_session
from emulation.system.openvswitch import Vswitch
from emulation.system.processes import environment_variable, network_namespace, run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from ncm_ryu.relay.wire import CORE_MTU
from tests.emulation.checks import assert_whole, send_and_receive
from tests.ncm_ryu.controller.networks import duplex
from topologies import Request

pytestmark = pytest.mark.mininet
UNDERLAY = {"w": "192.0.2.1", "e": "192.0.2.2"}
UNDERLAY_MTU = CORE_MTU + 50
REQUEST = Request("w", ("e",), 1)


class TwoMachines(Testbed):
    """Machine w is the testbed's own namespace, and runs the controller. Each machine has one host."""

    def __init__(self):
        layout = lay_out(duplex("we"), UNDERLAY, 5.0)
        super().__init__(layout, f"[DEFAULT]\nofp_listen_host = {UNDERLAY['w']}")
        self._namespaces = {"w": SimpleNamespace(pid="thread-self")}

    def start(self):
        self.build()
        self.start_controller()
        for name in UNDERLAY:
            self.start_relay(name)
        self.send_topology_config()
        wait_for(self._is_discovered, "discovery", 30)

    def _is_discovered(self):
        found = self.topology()
        whole = [link for link in found["links"] if link["up"] and link["mtu"] >= CORE_MTU]
        return len(whole) == len(found["hosts"]) == len(found["relays"]) == 2

    def node(self, name):
        return self._namespaces[name]

    def build(self):
        for name in ("e", "VH-w", "VH-e"):
            with network_namespace():
                holder = self.spawn(name, "sleep", "600")
            self._namespaces[name] = SimpleNamespace(pid=holder.process.pid, intfNames=lambda: ["eth0"])
        self._add_veth("underlay", "e", "underlay", UNDERLAY_MTU)
        for dpid, (name, other) in enumerate((("w", "e"), ("e", "w")), 1):
            (self.directory / name).mkdir()
            with self._on(name):
                self.forwarders.append(Vswitch(self.directory / name, 0, self.stack).daemon)
                self._add_switch(dpid, UNDERLAY[name], UNDERLAY[other])
                self._add_host(self.layout.host_at(name))

    def start_relay(self, name):
        relay = [sys.executable, "-m", "ncm_ryu.cli", "relay", "--key-file", self.directory / "relay.key"]
        with self._on(name):
            self.relays[name] = self.spawn(f"relay-{name}", *relay, "--bridge", "br0", "--name", name)

    @contextlib.contextmanager
    def _on(self, machine):
        with self.inside(machine), environment_variable("OVS_RUNDIR", str(self.directory / machine)):
            yield

    def _add_veth(self, near, place, far, mtu):
        peer = ("peer", "name", far, "mtu", mtu, "netns", self.node(place).pid)
        run("ip", "link", "add", near, "mtu", mtu, "up", "type", "veth", *peer)
        with self.inside(place):
            run("ip", "link", "set", far, "up")

    def _add_switch(self, dpid, local, remote):
        """The userspace datapath, which every kernel has, reaches the underlay through a second bridge."""
        vsctl("add-br br-phy -- set bridge br-phy datapath_type=netdev -- add-port br-phy underlay")
        run("ip", "link", "set", "underlay", "arp", "off")
        run("ip", "address", "add", f"{local}/24", "dev", "br-phy")
        run("ip", "link", "set", "br-phy", "up")
        vsctl(
            "add-br br0 -- set bridge br0 datapath_type=netdev fail_mode=secure protocols=OpenFlow13",
            f"other_config:datapath-id={dpid:016x}",
            f"-- add-port br0 vx0 -- set interface vx0 type=vxlan options:remote_ip={remote} options:key=1",
            f"-- set-controller br0 tcp:{UNDERLAY['w']}:6653",
            "-- set controller br0 connection_mode=out-of-band max_backoff=1000",
        )

    def _add_host(self, host):
        self._add_veth("access", host.name, "eth0", 1500)
        vsctl("add-port br0 access")
        with self.inside(host.name):
            run("ethtool", "-K", "eth0", "tx", "off")
            run("ip", "address", "add", f"{host.address}/8", "dev", "eth0")
            run("ip", "route", "add", "224.0.0.0/4", "dev", "eth0")


def vsctl(*phrases):
    run("ovs-vsctl", "--timeout=20", *" ".join(phrases).split())


def coded_frames_in_vxlan(tap):
    frames = []
    with contextlib.suppress(BlockingIOError):
        while True:
            frames.append(tap.recv(2048, socket.MSG_DONTWAIT))
    return [frame for frame in frames if frame[36:38] == (4789).to_bytes(2) and frame[62:64] == b"\x88\xb5"]


@pytest.fixture
def testbed():
    machines = TwoMachines()
    with machines.empty():
        machines.start()
        yield machines


def test_a_coded_stream_of_full_size_datagrams_crosses_a_vxlan_tunnel(testbed):
    with multicast_session(testbed, REQUEST) as session:
        assert (session["relays"], session["warnings"]) == (["e", "w"], [])
        with testbed.inside("e"), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
            tap.bind(("underlay", 3))
            sender, arrivals = send_and_receive(testbed, REQUEST, 4, 1, sizes=(1472,))
            tunnelled = coded_frames_in_vxlan(tap)
        assert_whole(sender, arrivals)
        assert max(map(len, tunnelled)) > 14 + 50 + 1500

        def delivered():
            return testbed.api.call("GET", f"/sessions/{session['id']}")["counters"].get("datagrams_out")

        wait_for(lambda: delivered() == len(sender.sent_s), "the decoder to count every datagram")
