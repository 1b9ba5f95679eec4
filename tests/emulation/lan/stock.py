"""A network with loops, built as a user's own Mininet script would build it, under an unconfigured controller."""

import contextlib
import signal
import sys
from functools import partial
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSBridge, OVSSwitch, RemoteController

from emulation.system.openvswitch import Vswitch
from emulation.system.processes import network_namespace, run, wait_for
from emulation.testbed.services import Services
from tests.emulation.lan.probes import copies

HOSTS = ("h1", "h2", "h3", "h4")
MESH = ("s1 s2", "s2 s3", "s3 s4", "s4 s1", "s1 s3", "s1 s2")


class StockNetwork(Services):
    """Host hN is on switch sN and has the address 10.0.0.N. `_add_special_hosts` describes the others.

    Unlike in a testbed, the switches' own interfaces keep IPv6, so they send packets of their own into every link.
    """

    def __enter__(self):
        with self.stack as stack:
            self.prepare()
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("0")
            self.vswitch = Vswitch(self.directory, 0, stack)
            self.start_controller()
            self.new_network([(name, f"s{name[1]}") for name in HOSTS] + [link.split() for link in MESH])
            stack.callback(lambda: self.net.stop())
            self._add_special_hosts()
            self.start_network(links=len(MESH))
            self.stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self.close()

    def node(self, name):
        return self.net[name]

    def inside(self, name):
        return network_namespace(self.node(name).pid)

    def run(self, host, *command):
        with self.inside(host):
            return run(*command)

    def start(self, host, *command):
        """Start a program on a host, with a log of its own."""
        (self.directory / f"{host}-{command[0]}.log").unlink(missing_ok=True)
        with self.inside(host):
            return self.spawn(f"{host}-{command[0]}", *command)

    def sysctl(self, host, name, value):
        with self.inside(host):
            Path("/proc/sys/net", name).write_text(str(value))

    def start_controller(self, settings=""):
        file = self.directory / "controller.conf"
        file.write_text(f"[ncm]\nkey_file = relay.key\nstate_file = state.db\n{settings}\n")
        manager = sys.executable, "-P", "-m", "ncm_ryu.manager"
        self.controller = self.spawn("controller", *manager, "--config-file", file, "ncm_ryu.app")
        self.wait_for_controller()

    @contextlib.contextmanager
    def paused_controller(self):
        self.controller.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.controller.process.send_signal(signal.SIGCONT)

    def new_network(self, links):
        Mininet.inited = True  # Its first-use set-up would raise limits of the whole machine.
        self.net = Mininet(switch=partial(OVSSwitch, datapath=self.datapath), controller=None)
        self.net.addController("c0", RemoteController, port=6653)
        for name in sorted({name for link in links for name in link}):
            self.net.addHost(name) if name.startswith("h") else self.net.addSwitch(name)
        for link in links:
            self.net.addLink(*link)

    def start_network(self, links):
        """Start the network, and wait until the controller has found this many links between switches."""
        self.net.start()
        for host in self.net.hosts:
            if self.datapath == "user":  # It would forward unfinished checksums, under any controller.
                for interface in host.intfNames():
                    self.run(host.name, "ethtool", "-K", interface, "tx", "off")
            self.run(host.name, "ip", "route", "add", "224.0.0.0/4", "dev", host.intf().name)
        for number, name in enumerate(HOSTS, 1):
            self.run(name, "ip", "address", "add", f"fd00::{number}/64", "dev", f"{name}-eth0", "nodad")
        self.wait_for_links(links)
        for name in HOSTS:
            self.wait_for_broadcasts(name)

    def wait_for_links(self, count):
        wait_for(lambda: sum(link["up"] for link in self.topology()["links"]) == 2 * count, f"{count} links")

    def wait_for_broadcasts(self, sender):
        others = [name for name in HOSTS if name != sender]
        wait_for(lambda: all(copies(self, sender, "10.255.255.255", others, 0.05)), f"broadcasts from {sender}")

    def wait_for_members(self, group, *names):
        """Wait until the controller has heard the joins of exactly these hosts."""

        def members():
            verdicts = self.api.call("GET", f"/groups/{group}")["hosts"]
            return {verdict["host"] for verdict in verdicts if verdict["cause"] != "no_join"}

        wanted = [{self.node(name).IP(), f"fd00::{name[1:]}"} for name in names]
        wait_for(lambda: len(found := members()) == len(names) and all(found & each for each in wanted), "the joins")

    def sessions(self, group):
        listed = self.api.call("GET", "/sessions?automatic=true")["sessions"]
        return [session for session in listed if session["group"] == group]

    def _add_special_hosts(self):
        """Add three hosts that never speak unasked, one beyond the gateway h4, and one behind a snooping switch."""
        net = self.net
        for name, switch, address in (("new", "s3", None), ("mute1", "s2", "10.0.1.1"), ("mute2", "s4", "10.0.1.2")):
            net.addHost(name, ip=address)
            self.sysctl(name, "ipv6/conf/default/disable_ipv6", 1)
            net.addLink(name, switch)
        net.addLink(net.addHost("far", ip="192.0.2.2/24"), "h4", params2={"ip": "192.0.2.1/24"})
        net.addSwitch("s9", cls=OVSBridge, datapath=self.datapath)
        net.addLink(net.addHost("behind", ip="10.0.2.1"), "s9")
        net.addLink("s9", "s3")
