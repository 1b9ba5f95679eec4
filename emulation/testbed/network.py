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
from emulation.system.shaping import lay_tap_cables, lay_veth_cables
from emulation.testbed.layout import Layout
from emulation.testbed.nodes import Nodes
from ncm_ryu.client import Client, Unreachable
from ncm_ryu.doctor.machine import OPEN_VSWITCH, TOOLS, has_kernel_datapath, has_netem
from topologies import BadInput, NcmError

CONTROLLER = "tcp:127.0.0.1:6653"


class Testbed:
    """A context manager. While it is open, the calling thread is in the testbed's own network namespace."""

    __test__ = False  # Not a class of tests, whatever pytest makes of the name.

    def __init__(self, layout: Layout, settings: str = "", *, heavy: bool = False, apps: Sequence[object] = ()) -> None:
        """`settings` is text for the controller's configuration file, which goes on in its [ncm] section.

        `heavy` gives up true delays for throughput. `apps` are run beside ours, as modules or files.
        """
        self.layout, self._settings, self._heavy, self._apps = layout, settings, heavy, apps
        self.api = Client()
        self.relays: dict[str, Daemon] = {}
        self.carriers: list[Daemon] = []
        """The processes that move frames between relays: switch daemons, and the delay line."""
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        with self._stack as stack:
            self.prepare()
            self.build()
            self.start_controller()
            for name in (*sorted(self.layout.relays), *(host.name for host in self.layout.hosts if host.links > 1)):
                self.start_relay(name)
            self.describe()
            self.wait_until_discovered()
            self._stack = stack.pop_all()
        return self

    @contextlib.contextmanager
    def empty(self) -> Iterator[contextlib.ExitStack]:
        """Just the namespace and the folder, for a network that the caller builds."""
        with self._stack as stack:
            self.prepare()
            yield stack

    def prepare(self) -> None:
        """Enter an empty network namespace, with a private folder."""
        if not is_isolated():
            raise NcmError("a testbed runs only in private namespaces; call emulation.system.isolation.isolate() first")
        require(*TOOLS, *OPEN_VSWITCH)
        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
        self.directory = Path(self._stack.enter_context(tempfile.TemporaryDirectory(dir=RUN_DIRECTORY)))
        for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"):
            self._stack.enter_context(environment_variable(name, str(self.directory)))
        self._stack.enter_context(network_namespace())
        run("ip", "link", "set", "lo", "up")
        _silence_ipv6()
        self._key_file = self.directory / "relay.key"
        self._key_file.write_text(secrets.token_hex(32))
        self.datapath = "kernel" if has_kernel_datapath() else "user"
        self.delay_by = "netem" if has_netem() else "delay line"

    def build(self) -> None:
        """Make the hosts, cables and bridges."""
        self._nodes = self._stack.enter_context(Nodes(self.layout))
        self.net, self.interfaces = self._nodes.net, self._nodes.interfaces
        if self.delay_by == "netem":
            lay_veth_cables(self._nodes.cables)
        else:
            self.carriers.append(lay_tap_cables(self._nodes.cables, self.directory))
            self._stack.callback(self.carriers[-1].kill)
        self._nodes.plug_in()
        bridges = self.net.switches
        size = bridges_per_daemon(len(bridges), self.datapath, heavy=self._heavy)
        for first in range(0, len(bridges), size):
            vswitch = Vswitch(self.directory, first // size, self._stack)
            vswitch.add_bridges(bridges[first : first + size], self.datapath, CONTROLLER)
            self.carriers.append(vswitch.daemon)
            # A running daemon reads its whole configuration again for each device that the next ones make.
            vswitch.daemon.process.send_signal(signal.SIGSTOP)
        for daemon in self.carriers:
            daemon.process.send_signal(signal.SIGCONT)

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def node(self, name: str) -> Any:
        """The Mininet switch or host that has this name in the layout."""
        return self._nodes.by_name[name]

    @contextlib.contextmanager
    def inside(self, name: str) -> Iterator[None]:
        """Sockets and processes made meanwhile are this host's."""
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

    def describe(self) -> None:
        wait_for(self._topology, "the controller to answer", 60)
        self.api.call("PUT", "/network", self.layout.topology_config())

    def wait_until_discovered(self) -> None:
        layout = self.layout
        cables = len(list(layout.duplex_links())) + sum(host.links for host in layout.hosts if host.links > 1)
        wanted = {"links": 2 * cables, "hosts": len(layout.hosts), "relays": len(self.relays)}
        found: dict[str, int] = {}

        def complete() -> bool:
            for daemon in (*self.carriers, *self.relays.values()):
                daemon.check()
            if topology := self._topology():
                found.update({kind: len(topology[kind]) for kind in wanted})
                found["links"] = sum(link["up"] and link["mtu"] > 1500 for link in topology["links"])
            return all(found.get(kind, 0) >= count for kind, count in wanted.items())

        try:
            wait_for(complete, "discovery", 30 + len(layout.network.nodes))
        except NcmError as error:
            raise NcmError(f"{error}\nthe controller found {found} of {wanted}") from None

    def _topology(self) -> Any:
        self.controller.check()
        with contextlib.suppress(Unreachable):
            return self.api.call("GET", "/topology")


def _manager() -> list[str]:
    """Not the `ryu-manager` script, which is Ryu's own if that was installed last."""
    try:
        command = shlex.split(os.environ.get("NCM_MANAGER", ""))
    except ValueError as error:
        raise BadInput(f"$NCM_MANAGER is not a command: {error}") from None
    if command and not shutil.which(command[0]):
        raise BadInput(f"$NCM_MANAGER names {command[0]}, which is not a program; give its full path")
    return command or [sys.executable, "-P", "-m", "ncm_ryu.manager"]


def _silence_ipv6() -> None:
    """Switch ports must not speak for themselves. Hosts keep IPv6, as they would anywhere."""
    with contextlib.suppress(FileNotFoundError):
        Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")
