"""Mininet links that take `TCLink`'s keywords, and work on kernels with and without `netem`."""

import fcntl
import os
import socket
import struct
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

from mininet.link import Intf, Link
from mininet.node import Switch

from emulation.system.processes import network_namespace, run
from emulation.system.shaping import HOST_MTU, LINK_MTU, Device, LinkEnd, open_tap
from emulation.testbed.link_options import KEYWORDS, LinkOptions
from emulation.testbed.services import Services
from topologies import BadInput, NcmError

LONGEST_INTERFACE_NAME = 15
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP, _IFREQ = 0x8913, 0x8914, 1, struct.Struct("16sH22x")


def interface_name(node: Any, suffix: str) -> str:
    """Name an interface as Mininet does, or after the node's process id if that name would be too long for Linux."""
    name = f"{node.name}-{suffix}"
    return name if len(name) <= LONGEST_INTERFACE_NAME else f"n{node.pid}-{suffix}"


@dataclass(frozen=True)
class Interruption:
    """One reason why an interface passes no frames. A `silent` one drops them while the interface stays up."""

    cause: Hashable
    silent: bool = False

    def begin(self, interfaces: Iterable["NcmIntf"]) -> None:
        self._apply({each: each.interruptions | {self} for each in interfaces})

    def end(self, interfaces: Iterable["NcmIntf"]) -> None:
        """Let these interfaces work again, except those that have another interruption."""
        self._apply({each: each.interruptions - {self} for each in interfaces})

    def _apply(self, interruptions: dict["NcmIntf", frozenset["Interruption"]]) -> None:
        for interface, remaining in interruptions.items():
            interface.interruptions = remaining
        if self.silent:
            for link in {each.link for each in interruptions}:
                link.apply()
        else:
            _set_state(interruptions)


def is_up(interface: Intf) -> bool:
    """Ask the kernel, and not the node's shell as Mininet does, because a script may be running a command there."""
    return bool(_flags(interface, _SIOCGIFFLAGS) & _IFF_UP)


def _set_state(interfaces: Iterable["NcmIntf"]) -> None:
    """Take each interface up or down, as its interruptions say. No program is started, so all change nearly at once."""
    for interface in interfaces:
        up = all(interruption.silent for interruption in interface.interruptions)
        _flags(interface, _SIOCSIFFLAGS, _flags(interface, _SIOCGIFFLAGS) & ~_IFF_UP | (_IFF_UP if up else 0))


def _flags(interface: Intf, request: int, flags: int = 0) -> int:
    """Get or set an interface's flags."""
    with network_namespace(interface.node.pid), socket.socket(type=socket.SOCK_DGRAM) as asking:
        try:
            answer = fcntl.ioctl(asking, request, _IFREQ.pack(interface.name.encode(), flags))
        except OSError as error:
            raise NcmError(f"interface {interface.name} cannot be used: {error.strerror}") from None
    return int(_IFREQ.unpack(answer)[1])


class NcmIntf(Intf):
    """One end of an `NcmLink`, or a relay's port. Its `options` apply to the frames that leave through it."""

    options: LinkOptions
    interruptions: frozenset[Interruption] = frozenset()
    behind_relay = False
    """Whether a host's relay has taken the interface over. The host's address is then on the relay's TAP device."""

    def config(self, *args: Any, **params: Any) -> Any:
        """As for `TCIntf`, but the keywords that are left out keep their values."""
        if hasattr(self, "options") and params.keys() & KEYWORDS.keys():
            self.link.change({self: self.options.changed(params)})
        return super().config(*args, **params)

    def updateIP(self) -> Any:
        return self.ip if self.behind_relay else super().updateIP()

    @property
    def silent(self) -> bool:
        return any(interruption.silent for interruption in self.interruptions)

    @property
    def end(self) -> LinkEnd:
        options, usual_mtu = self.options, LINK_MTU if self.link.is_core else HOST_MTU
        shape = options.mbps, options.delay_ms, options.loss, options.loss_burst, options.mtu or usual_mtu
        return LinkEnd(self.name, *shape, options.jitter_ms, options.queue_frames)


class NcmLink(Link):
    """A link with these `directions`. `changed` is called when the controller should hear of new options.

    Without `netem`, a link goes through the delay line if it joins two switches or `may_delay` is set. Other links
    are faster veth pairs, whose rate alone can be limited.
    """

    def __init__(
        self,
        node1: Any,
        node2: Any,
        *,
        services: Services,
        directions: tuple[LinkOptions, LinkOptions],
        may_delay: bool,
        changed: Callable[[], None],
        **params: Any,
    ) -> None:
        self._services, self._changed = services, changed
        self.is_core = isinstance(node1, Switch) and isinstance(node2, Switch)
        """Whether the link carries coded frames, as it joins two switches, or a switch and a host with a relay."""
        may_delay |= any(each.delays_or_drops for each in directions)
        self._on_delay_line = services.delay_by != "netem" and (self.is_core or may_delay)
        self._taps: list[int] = []
        self._devices: dict[NcmIntf, Device] = {}
        try:
            super().__init__(node1, node2, **params | {"cls1": NcmIntf, "cls2": NcmIntf, "fast": True})
            self.intf1.options, self.intf2.options = directions
            if self._on_delay_line:
                self._number = services.delay_line.add(self._taps, [each.end for each in self.interfaces])
        finally:
            for fd in self._taps:
                os.close(fd)
        self.described = dict(zip(self.interfaces, directions, strict=True))
        """The options that the controller is told of."""
        self._configure_devices()

    @property
    def interfaces(self) -> tuple[NcmIntf, NcmIntf]:
        return self.intf1, self.intf2

    def intfName(self, node: Any, n: int) -> str:
        return interface_name(node, f"eth{n}")

    def makeIntfPair(
        self, name1: str, name2: str, mac1: str | None, mac2: str | None, node1: Any, node2: Any, **_: object
    ) -> None:
        ends = [(name1, mac1, node1), (name2, mac2, node2)]
        if not self._on_delay_line:
            near, far = (("name", name, *(("address", mac) if mac else ())) for name, mac, _ in ends)
            with network_namespace(node1.pid):
                run("ip", "link", "add", *near, "type", "veth", "peer", *far, "netns", node2.pid)
            return
        for name, mac, node in ends:
            with network_namespace(node.pid):
                self._taps.append(open_tap(name))
                if mac:
                    run("ip", "link", "set", "dev", name, "address", mac)

    def change(self, options: dict[NcmIntf, LinkOptions], *, describe: bool = True) -> None:
        """Give these interfaces new options. Without `describe`, the controller has to notice for itself."""
        is_delayed = any(each.delays_or_drops for each in options.values())
        if is_delayed and self._services.delay_by != "netem" and not self._on_delay_line:
            raise BadInput(
                f"this kernel has no netem, so the host's link {self} cannot gain delay or loss; "
                "add it with delay='0ms' to allow that"
            )
        for interface, new in options.items():
            interface.options = new
        self.apply()
        if describe:
            self.described |= options
            self._changed()

    def mend(self) -> None:
        """End every interruption of both interfaces, and bring them up."""
        self.intf1.interruptions = self.intf2.interruptions = frozenset()
        self.apply()
        _set_state(self.interfaces)

    def apply(self) -> None:
        """Make the devices and the delay line follow the interfaces' options."""
        if self._on_delay_line:
            self._services.delay_line.change(self._number, [each.end for each in self.interfaces])
        self._configure_devices()

    def _configure_devices(self) -> None:
        for interface in self.interfaces:
            end = LinkEnd(interface.name, None, mtu=interface.end.mtu) if self._on_delay_line else interface.end
            device = self._devices.setdefault(interface, Device(interface.name))
            if (end, interface.silent) != (device.end, device.silent):
                with network_namespace(interface.node.pid):
                    device.set(end, silent=interface.silent)
