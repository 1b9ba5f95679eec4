"""A switch class and a host class for scripts that build their own `Mininet` under a running controller."""

import atexit
import os
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from mininet.node import Host, OVSSwitch, Switch

from emulation.system.processes import Daemon, require, require_root, run, succeeds
from emulation.system.shaping import LINK_MTU
from emulation.testbed.nodes import check_name, peer, prepare_host
from emulation.testbed.remote import find_key_file
from emulation.testbed.services import relay_command
from ncm_ryu.doctor.machine import OPEN_VSWITCH, has_kernel_datapath
from ncm_ryu.relay.control.keys import read_key
from topologies import NcmError


class NcmHost(Host):
    """A Mininet host with a route for multicast, and with checksums that any datapath can forward."""

    def config(self, *args: Any, **params: Any) -> Any:
        result = super().config(*args, **params)
        prepare_host(self)
        return result


class NcmSwitch(OVSSwitch):
    """A bridge of the machine's Open vSwitch that speaks OpenFlow 1.3, with a relay beside it unless `relay` is False.

    `key_file` is the controller's. The datapath is the kernel's if it has one.
    """

    def __init__(
        self, name: str, *, relay: bool = True, key_file: str | os.PathLike[str] | None = None, **params: Any
    ) -> None:
        check_name(name, is_switch=True)
        self._key_file = find_key_file(key_file) if relay else None
        self._relay: Daemon | None = None
        if self._key_file:
            read_key(self._key_file)
        super().__init__(name, **{"protocols": "OpenFlow13", "datapath": _datapath()} | params | {"batch": False})

    @classmethod
    def setup(cls) -> None:
        require_root()
        require(*OPEN_VSWITCH, "ethtool")
        if not succeeds("ovs-vsctl", "--timeout=2", "show"):
            raise NcmError("Open vSwitch is not running; run `sudo service openvswitch-switch start`, or use NcmNet")
        super().setup()

    def start(self, controllers: Sequence[Any]) -> None:
        for interface in self.intfList():
            if interface.link and isinstance(peer(interface).node, Switch):
                run("ip", "link", "set", "dev", interface.name, "mtu", LINK_MTU)
        self._stop_relay()
        super().start(controllers)
        if self._key_file:
            descriptor, log = tempfile.mkstemp(prefix=f"relay-{self.name}-", suffix=".log")
            os.close(descriptor)
            command = [*relay_command(self.name, self._key_file), "--bridge", self.name, "--verbose"]
            self._relay = Daemon(command, Path(log))
            atexit.register(self._stop_relay)

    @classmethod
    def batchStartup(cls, switches: Sequence["NcmSwitch"], *args: Any, **params: Any) -> Any:
        """Mininet calls this after `start`. Wait here for the relays, so that they start side by side."""
        for switch in switches:
            if switch._relay:
                switch._relay.wait_for_output(" is on ", f"the relay of {switch.name}", 60)
        return switches

    def stop(self, deleteIntfs: bool = True) -> None:
        self._stop_relay()
        super().stop(deleteIntfs)

    @classmethod
    def batchShutdown(cls, switches: Sequence["NcmSwitch"], *args: Any, **params: Any) -> Any:
        for switch in switches:
            switch._stop_relay()
        return super().batchShutdown(switches, *args, **params)

    def _stop_relay(self) -> None:
        """Ask the relay to end, so that it removes its port."""
        relay, self._relay = self._relay, None
        if relay:
            atexit.unregister(self._stop_relay)
            relay.process.terminate()
            relay.process.wait()
            relay.log.unlink()


@cache
def _datapath() -> str:
    return "kernel" if has_kernel_datapath() else "user"
