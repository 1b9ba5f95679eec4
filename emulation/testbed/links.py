"""Mininet links that take `TCLink`'s keywords, and work on kernels with and without `netem`."""

import contextlib
import os
from collections.abc import Callable, Iterable
from typing import Any

from mininet.link import Intf, Link
from mininet.node import Switch

from emulation.system.processes import network_namespace, run, succeeds
from emulation.system.shaping import LINK_MTU, LinkEnd, open_tap
from emulation.testbed.link_options import KEYWORDS, LinkOptions
from emulation.testbed.services import Services
from topologies import BadInput

LONGEST_INTERFACE_NAME = 15
_HOST_MTU = 1500


def interface_name(node: Any, suffix: str) -> str:
    """Name an interface as Mininet does, or after the node's process id if that name would be too long for Linux."""
    name = f"{node.name}-{suffix}"
    return name if len(name) <= LONGEST_INTERFACE_NAME else f"n{node.pid}-{suffix}"


def set_state(interfaces: Iterable[tuple[Any, bool]]) -> None:
    """Bring each interface up or down. Those of all switches change in one command, so at nearly the same moment."""
    batches: dict[Any, tuple[int, list[str]]] = {}
    for interface, up in interfaces:
        node = interface.node
        _, lines = batches.setdefault(node.inNamespace and node, (node.pid, []))
        lines.append(f"link set dev {interface.name} {'up' if up else 'down'}")
    for pid, lines in batches.values():
        with network_namespace(pid):
            run("ip", "-batch", "-", lines=lines)


class NcmIntf(Intf):
    """One end of an `NcmLink`. Its `options` apply to the frames that leave through it."""

    options: LinkOptions
    silent = False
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
    def end(self) -> LinkEnd:
        options, usual_mtu = self.options, LINK_MTU if self.link.is_core else _HOST_MTU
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
        may_delay |= any(each.delay_ms or each.jitter_ms or each.loss for each in directions)
        self._on_delay_line = services.delay_by != "netem" and (self.is_core or may_delay)
        self._taps: list[int] = []
        self._applied: dict[NcmIntf, tuple[int, str]] = {}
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
        is_delayed = any(each.delay_ms or each.jitter_ms or each.loss for each in options.values())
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

    def apply(self) -> None:
        """Make the devices and the delay line follow the interfaces' options."""
        if self._on_delay_line:
            self._services.delay_line.change(self._number, [each.end for each in self.interfaces])
        self._configure_devices()

    def _configure_devices(self) -> None:
        for interface in self.interfaces:
            mtu, lines = interface.end.mtu, self._qdisc_lines(interface)
            old_mtu, old_lines = self._applied.get(interface, (_HOST_MTU, ""))
            with contextlib.nullcontext() if (mtu, lines) == (old_mtu, old_lines) else _at(interface):
                if mtu != old_mtu:
                    run("ip", "link", "set", "dev", interface.name, "mtu", mtu)
                if lines != old_lines:
                    if old_lines:
                        succeeds("tc", "qdisc", "del", "dev", interface.name, "root")
                    run("tc", "-batch", "-", lines=[lines])
            self._applied[interface] = mtu, lines

    def _qdisc_lines(self, interface: NcmIntf) -> str:
        end = interface.end
        if interface.silent:
            return f"qdisc add dev {end.interface} root tbf rate 8bit burst 1 limit 1"
        if self._on_delay_line:
            return ""
        return end.netem() if end.needs_netem else end.token_bucket()


def _at(interface: Intf) -> contextlib.AbstractContextManager[None]:
    return network_namespace(interface.node.pid)
