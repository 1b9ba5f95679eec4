"""Starts private Open vSwitch daemons, which are independent of any that the machine already runs."""

import contextlib
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emulation.system.processes import Daemon, run, succeeds, wait_for

DIRECTORY_VARIABLES = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR")
_MAX_BRIDGES_UNSPLIT, _MAX_DAEMONS = 8, 32


def bridges_per_daemon(bridges: int, datapath: str, *, heavy: bool) -> int:
    """Decide how many bridges one switch daemon should run.

    For each hop, the userspace datapath visits every bridge of its daemon, which takes 5 ms with 118 bridges. Many
    small daemons therefore keep delays accurate. Under a `heavy` load, a single daemon forwards more, because it
    works in large batches.
    """
    if datapath == "kernel" or heavy or bridges <= _MAX_BRIDGES_UNSPLIT:
        return bridges
    return max(2, math.ceil(bridges / _MAX_DAEMONS))


def environment(directory: Path) -> dict[str, str]:
    """Return the environment in which Open vSwitch's programs keep and find their files in this folder."""
    return os.environ | dict.fromkeys(DIRECTORY_VARIABLES, str(directory))


class Vswitch:
    """One database server and one switch daemon, with their files in `directory`.

    Daemon number 0 has the default socket, so plain `ovs-vsctl` reaches only that one. `ovs-ofctl` reaches every
    bridge.
    """

    def __init__(self, directory: Path, number: int, stack: contextlib.ExitStack) -> None:
        self._suffix, self._no_qos = str(number or ""), ""
        database, self._socket = directory / f"conf{self._suffix}.db", directory / f"db{self._suffix}.sock"
        run("ovsdb-tool", "create", database)
        command, env = ["ovsdb-server", database, f"--remote=punix:{self._socket}"], environment(directory)
        server = Daemon(command, directory / "ovsdb-server.log", env=env)
        stack.callback(server.kill)

        def listening() -> bool:
            server.check()
            return self._socket.exists() and succeeds("ovs-vsctl", f"--db=unix:{self._socket}", "--no-wait", "init")

        wait_for(listening, "ovsdb-server")
        command = ["ovs-vswitchd", f"unix:{self._socket}", f"--pidfile=ovs-vswitchd{self._suffix}.pid"]
        self.daemon = Daemon(command, directory / f"ovs-vswitchd{self._suffix}.log", env=env)
        stack.callback(self.daemon.kill)

    def vsctl(self, *words: object) -> str:
        return run("ovs-vsctl", f"--db=unix:{self._socket}", "--timeout=120", *words)

    def connect(self, bridge: str, controller: str | None) -> None:
        """Point the bridge at a controller, or disconnect it if `controller` is None."""
        self.vsctl(*(set_controller_args(bridge, controller) if controller else ("del-controller", bridge)))

    def add_bridges(self, bridges: Sequence[Any], datapath: str, controller: str) -> None:
        """Create a bridge with its ports for each of these Mininet switches, and point it at the controller.

        Only daemon number 0 may use the kernel datapath. A namespace has just one, and several daemons would remove
        each other's ports from it.
        """
        datapath = "user" if self._suffix else datapath
        is_first = not self._no_qos
        if is_first:
            threads = ("other_config:n-handler-threads=1", "other_config:n-revalidator-threads=1")
            # Without this QoS, Open vSwitch removes a port's queueing discipline, and so the link's rate and delay.
            no_qos = ("create", "qos", "type=linux-noop")
            self._no_qos = self.vsctl("--no-wait", "set", "Open_vSwitch", ".", *threads, "--", *no_qos).strip()
        words: list[object] = []
        for bridge in bridges:
            bridge.vswitch, name = self, bridge.name
            words += ["--", "add-br", name, *set_controller_args(name, controller)]
            words += ["--", "set", "bridge", name, "fail_mode=secure", "protocols=OpenFlow13"]
            words += [f"datapath_type={'netdev' if datapath == 'user' else 'system'}"]
            words += [f"other_config:datapath-id={bridge.dpid}"]
            for interface, number in bridge.ports.items():
                if interface.name != "lo":
                    words += self._add_port_args(name, interface.name, number)
        self.vsctl(*words)
        if datapath == "user" and is_first:
            # Each daemon creates an idle device of this name, so rename it to make way for the next daemon.
            run("ip", "link", "set", "dev", "ovs-netdev", "down", "name", f"ovs-netdev-{self._suffix or 0}")

    def add_port(self, bridge: str, interface: str, number: int) -> None:
        self.vsctl(*self._add_port_args(bridge, interface, number))

    def _add_port_args(self, bridge: str, interface: str, number: int) -> list[str]:
        adding = ["--", "--may-exist", "add-port", bridge, interface, f"qos={self._no_qos}"]
        return [*adding, "--", "set", "interface", interface, f"ofport_request={number}"]


def set_controller_args(bridge: str, controller: str) -> list[str]:
    """Return the `ovs-vsctl` arguments that point a bridge at a controller."""
    options = ["max_backoff=1000", "connection_mode=out-of-band"]
    return ["--", "set-controller", bridge, controller, "--", "set", "controller", bridge, *options]
