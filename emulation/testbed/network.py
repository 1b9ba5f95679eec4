"""Runs a layout: Open vSwitch bridges, Mininet hosts, relays and the controller."""

import contextlib
import os
import resource
import secrets
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

from emulation.system.isolation import RUN_DIRECTORY, is_isolated
from emulation.system.openvswitch import Vswitch, bridges_per_daemon
from emulation.system.processes import Daemon, environment_variable, network_namespace, require, run, wait_for
from emulation.system.shaping import create_tap_links, create_veth_links
from emulation.testbed.layout import Layout
from emulation.testbed.nodes import Nodes
from ncm_ryu.client import Client, Unreachable
from ncm_ryu.doctor.machine import OPEN_VSWITCH, TOOLS, has_kernel_datapath, has_netem
from ncm_ryu.relay.wire import CORE_MTU
from topologies import BadInput, NcmError

CONTROLLER = "tcp:127.0.0.1:6653"


class Testbed:
    """A context manager that builds and starts a layout, and removes it afterwards.

    While it is open, the calling thread is in the testbed's own network namespace.
    """

    __test__ = False  # Keeps pytest from collecting this class because of its name.

    def __init__(self, layout: Layout, settings: str = "", *, heavy: bool = False, apps: Sequence[object] = ()) -> None:
        """`settings` is appended to the controller's configuration file, and so starts in its [ncm] section.

        `heavy` favours throughput over accurate delays. `apps` are further controller applications to run, as modules
        or files.
        """
        self.layout, self._settings, self._heavy, self._apps = layout, settings, heavy, apps
        self.api = Client()
        self.relays: dict[str, Daemon] = {}
        self.forwarders: list[Daemon] = []
        """The processes that forward frames: the switch daemons, and the delay line if there is one."""
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with self._stack as stack:
            self.prepare()
            self.build()
            self.start_controller()
            for name in (*sorted(self.layout.relays), *(host.name for host in self.layout.hosts if host.links > 1)):
                self.start_relay(name)
            self.send_topology_config()
            self.wait_until_discovered()
            self._stack = stack.pop_all()
        return self

    @contextlib.contextmanager
    def empty(self) -> Iterator[contextlib.ExitStack]:
        """Open the testbed with only its namespace and folder, so that the caller can build the network."""
        with self._stack as stack:
            self.prepare()
            yield stack

    def prepare(self) -> None:
        """Enter an empty network namespace, and create a private folder with the relays' key."""
        if not is_isolated():
            raise NcmError("a testbed runs only in private namespaces; call emulation.system.isolation.isolate() first")
        require(*TOOLS, *OPEN_VSWITCH)
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
        self.directory = Path(self._stack.enter_context(tempfile.TemporaryDirectory(dir=RUN_DIRECTORY)))
        for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"):
            self._stack.enter_context(environment_variable(name, str(self.directory)))
        self._stack.enter_context(network_namespace())
        run("ip", "link", "set", "lo", "up")
        _disable_ipv6()
        self._key_file = self.directory / "relay.key"
        self._key_file.write_text(secrets.token_hex(32))
        self.datapath = "kernel" if has_kernel_datapath() else "user"
        self.delay_by = "netem" if has_netem() else "delay line"

    def build(self) -> None:
        """Create the hosts, links and bridges."""
        self._nodes = self._stack.enter_context(Nodes(self.layout))
        self.net, self.interfaces = self._nodes.net, self._nodes.interfaces
        if self.delay_by == "netem":
            create_veth_links(self._nodes.links)
        else:
            self.forwarders.append(create_tap_links(self._nodes.links, self.directory))
            self._stack.callback(self.forwarders[-1].kill)
        self._nodes.connect()
        bridges = self.net.switches
        size = bridges_per_daemon(len(bridges), self.datapath, heavy=self._heavy)
        for first in range(0, len(bridges), size):
            vswitch = Vswitch(self.directory, first // size, self._stack)
            vswitch.add_bridges(bridges[first : first + size], self.datapath, CONTROLLER)
            self.forwarders.append(vswitch.daemon)
            # Pause it, or it would reread its whole configuration for each device that a later daemon creates.
            vswitch.daemon.process.send_signal(signal.SIGSTOP)
        for daemon in self.forwarders:
            daemon.process.send_signal(signal.SIGCONT)

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def node(self, name: str) -> Any:
        """Return the Mininet switch or host that has this name in the layout."""
        return self._nodes.by_name[name]

    @contextlib.contextmanager
    def inside(self, name: str) -> Iterator[None]:
        """Enter the network namespace of this node, so that new sockets and processes belong to it."""
        with network_namespace(self.node(name).pid):
            yield

    def spawn(self, name: str, *command: object) -> Daemon:
        """Start a process that ends with the testbed."""
        daemon = Daemon(command, self.directory / f"{name}.log")
        self._stack.callback(daemon.kill)
        return daemon

    def start_controller(self) -> None:
        file = self.directory / "controller.conf"
        files = "key_file = relay.key\nstate_file = state.db"
        file.write_text(f"[ncm]\n{files}\nunit_mbps = {self.layout.unit_mbps}\n{self._settings}\n")
        self.controller = self.spawn("controller", *_manager(), "--config-file", file, "ncm_ryu.app", *self._apps)

    def start_relay(self, name: str) -> None:
        """Start the relay of a switch, or of a host with several links."""
        node = self.node(name)
        command = [sys.executable, "-P", "-m", "ncm_ryu.cli", "relay", "--key-file", self._key_file]
        command += ["--name", f"relay-{node.name}"]
        if name in self.layout.relays:
            command += ["--interface", f"{node.name}-relay"]
        else:
            command += ["--address", f"{node.IP()}/8", *(f"--interface={each}" for each in node.intfNames())]
        with self.inside(name):
            self.relays[name] = self.spawn(f"relay-{node.name}", *command)

    def send_topology_config(self) -> None:
        """Wait for the controller's API, and give it the layout's names and link attributes."""
        wait_for(self._topology, "the controller to answer", 60)
        self.api.call("PUT", "/network", self.layout.topology_config())

    def wait_until_discovered(self) -> None:
        """Wait until the controller has found every link, host and relay."""
        layout = self.layout
        links = len(list(layout.duplex_links())) + sum(host.links for host in layout.hosts if host.links > 1)
        expected = {"links": 2 * links, "hosts": len(layout.hosts), "relays": len(self.relays)}
        found: dict[str, int] = {}
        mtu = CORE_MTU if layout.mtu >= CORE_MTU else 0

        def complete() -> bool:
            for daemon in (*self.forwarders, *self.relays.values()):
                daemon.check()
            if topology := self._topology():
                found.update({kind: len(topology[kind]) for kind in expected})
                found["links"] = sum(link["up"] and link["mtu"] >= mtu for link in topology["links"])
            return all(found.get(kind, 0) >= count for kind, count in expected.items())

        try:
            wait_for(complete, "discovery", 30 + len(layout.network.nodes))
        except NcmError as error:
            raise NcmError(f"{error}\nthe controller found {found} of {expected}") from None

    def _topology(self) -> Any:
        """Return the answer to `GET /topology`, or None while the controller does not answer."""
        self.controller.check()
        with contextlib.suppress(Unreachable):
            return self.api.call("GET", "/topology")


def _manager() -> list[str]:
    """Return the command that starts the controller: `$NCM_MANAGER`, or else our own manager.

    The `ryu-manager` script is avoided, because it belongs to the original Ryu if that was installed last.
    """
    try:
        command = shlex.split(os.environ.get("NCM_MANAGER", ""))
    except ValueError as error:
        raise BadInput(f"$NCM_MANAGER is not a command: {error}") from None
    if command and not shutil.which(command[0]):
        raise BadInput(f"$NCM_MANAGER names {command[0]}, which is not a program; give its full path")
    return command or [sys.executable, "-P", "-m", "ncm_ryu.manager"]


def _disable_ipv6() -> None:
    """Keep switch ports from sending IPv6 packets of their own. Hosts keep IPv6, as real hosts would."""
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
