"""Starts private Open vSwitch daemons, which are independent of any that the machine already runs."""

import contextlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mininet.node import Switch

from emulation.system.processes import Daemon, run, succeeds, wait_for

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


class Bridge(Switch):
    """Mininet's handle on a bridge that a `Vswitch` runs."""

    vswitch: "Vswitch"

    def dpctl(self, *words: str) -> Any:
        return self.cmd("ovs-ofctl", "-O", "OpenFlow13", words[0], self.name, *words[1:])

    def connected(self) -> bool:
        return "true" in self.vswitch.vsctl("get", "controller", self.name, "is_connected")


class Vswitch:
    """One database server and one switch daemon. `$OVS_RUNDIR` must name `directory`.

    Daemon number 0 has the default socket, so plain `ovs-vsctl` reaches only that one. `ovs-ofctl` reaches every
    bridge.
    """

    def __init__(self, directory: Path, number: int, stack: contextlib.ExitStack) -> None:
        self._suffix = str(number or "")
        database, self._socket = directory / f"conf{self._suffix}.db", directory / f"db{self._suffix}.sock"
        run("ovsdb-tool", "create", database)
        server = Daemon(["ovsdb-server", database, f"--remote=punix:{self._socket}"], directory / "ovsdb-server.log")
        stack.callback(server.kill)

        def listening() -> bool:
            server.check()
            return self._socket.exists() and succeeds("ovs-vsctl", f"--db=unix:{self._socket}", "--no-wait", "init")

        wait_for(listening, "ovsdb-server")
        command = ["ovs-vswitchd", f"unix:{self._socket}", f"--pidfile=ovs-vswitchd{self._suffix}.pid"]
        self.daemon = Daemon(command, directory / f"ovs-vswitchd{self._suffix}.log")
        stack.callback(self.daemon.kill)

    def vsctl(self, *words: object) -> str:
        return run("ovs-vsctl", f"--db=unix:{self._socket}", "--timeout=120", *words)

    def connect(self, bridge: str, controller: str | None) -> None:
        """Point the bridge at a controller, or disconnect it if `controller` is None."""
        self.vsctl(*(set_controller_args(bridge, controller) if controller else ("del-controller", bridge)))

    def add_bridges(self, bridges: Sequence[Bridge], datapath: str, controller: str) -> None:
        """Create the bridges with their ports, and point them at the controller.

        Only daemon number 0 may use the kernel datapath. A namespace has just one, and several daemons would remove
        each other's ports from it.
        """
        datapath = "user" if self._suffix else datapath
        words: list[object] = ["set", "Open_vSwitch", ".", "other_config:n-handler-threads=1"]
        words += ["other_config:n-revalidator-threads=1"]
        # Without this, Open vSwitch removes the queueing discipline of a port, and with it the link's rate and delay.
        words += ["--", "--id=@ours", "create", "qos", "type=linux-noop"]
        for bridge in bridges:
            bridge.vswitch, name = self, bridge.name
            words += ["--", "add-br", name, *set_controller_args(name, controller)]
            words += ["--", "set", "bridge", name, "fail_mode=secure", "protocols=OpenFlow13"]
            words += [f"datapath_type={'netdev' if datapath == 'user' else 'system'}"]
            words += [f"other_config:datapath-id={bridge.dpid}"]
            for interface, number in bridge.ports.items():
                if interface.name != "lo":
                    words += ["--", "add-port", name, interface.name, "qos=@ours"]
                    words += ["--", "set", "interface", interface.name, f"ofport_request={number}"]
        self.vsctl(*words)
        if datapath == "user":
            # Each daemon creates an idle device of this name, so rename it to make way for the next daemon.
            run("ip", "link", "set", "dev", "ovs-netdev", "down", "name", f"ovs-netdev-{self._suffix or 0}")


def set_controller_args(bridge: str, controller: str) -> list[str]:
    """Return the `ovs-vsctl` arguments that point a bridge at a controller."""
    options = ["max_backoff=1000", "connection_mode=out-of-band"]
    return ["--", "set-controller", bridge, controller, "--", "set", "controller", bridge, *options]
