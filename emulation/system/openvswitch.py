"""Open vSwitch daemons of our own, apart from any that the machine runs."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mininet.node import Switch

from emulation.system.processes import Daemon, run, succeeds, wait_for

_ALONE, _MOST_DAEMONS = 8, 32


def bridges_per_daemon(bridges: int, datapath: str, *, heavy: bool) -> int:
    """For each hop, the userspace datapath visits every bridge of its daemon: 5 ms with 118 bridges.

    So many small daemons keep delays true. Under a `heavy` load, one that works in large batches carries more.
    """
    return bridges if datapath == "kernel" or heavy or bridges <= _ALONE else max(2, -(-bridges // _MOST_DAEMONS))


class Bridge(Switch):
    """Mininet's handle on a bridge that a `Vswitch` runs."""

    vswitch: "Vswitch"

    def dpctl(self, *words: str) -> Any:
        return self.cmd("ovs-ofctl", "-O", "OpenFlow13", words[0], self.name, *words[1:])

    def connected(self) -> bool:
        return "true" in self.vswitch.vsctl("get", "controller", self.name, "is_connected")


class Vswitch:
    """One database server and one switch daemon. `$OVS_RUNDIR` must name `directory`.

    Number 0 has the usual socket, so a bare `ovs-vsctl` reaches it; `ovs-ofctl` reaches every bridge.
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
        self.vsctl(*(connection(bridge, controller) if controller else ("del-controller", bridge)))

    def add_bridges(self, bridges: Sequence[Bridge], datapath: str, controller: str) -> None:
        """A namespace has one kernel datapath, from which daemons would evict each other, so only number 0 takes it."""
        datapath = "user" if self._suffix else datapath
        words: list[object] = ["set", "Open_vSwitch", ".", "other_config:n-handler-threads=1"]
        words += ["other_config:n-revalidator-threads=1"]
        # Without this, Open vSwitch removes the queueing discipline of a port, and with it the cable's rate and delay.
        words += ["--", "--id=@ours", "create", "qos", "type=linux-noop"]
        for bridge in bridges:
            bridge.vswitch, name = self, bridge.name
            words += ["--", "add-br", name, *connection(name, controller)]
            words += ["--", "set", "bridge", name, "fail_mode=secure", "protocols=OpenFlow13"]
            words += [f"datapath_type={'netdev' if datapath == 'user' else 'system'}"]
            words += [f"other_config:datapath-id={bridge.dpid}"]
            for interface, number in bridge.ports.items():
                if interface.name != "lo":
                    words += ["--", "add-port", name, interface.name, "qos=@ours"]
                    words += ["--", "set", "interface", interface.name, f"ofport_request={number}"]
        self.vsctl(*words)
        if datapath == "user":
            # Every daemon wants this name for a device that carries no traffic.
            run("ip", "link", "set", "dev", "ovs-netdev", "down", "name", f"ovs-netdev-{self._suffix or 0}")


def connection(bridge: str, controller: str) -> list[str]:
    options = ["max_backoff=1000", "connection_mode=out-of-band"]
    return ["--", "set-controller", bridge, controller, "--", "set", "controller", bridge, *options]
