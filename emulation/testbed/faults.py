"""Breaks parts of a running testbed, and mends them."""

from collections import Counter
from collections.abc import Iterable

from emulation.system.processes import run
from emulation.system.shaping import End
from emulation.testbed.network import CONTROLLER, Testbed
from emulation.testbed.nodes import link_ends
from topologies import LinkId


class Faults:
    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._down: Counter[str] = Counter()
        self._silent: Counter[End] = Counter()

    def link(self, link: LinkId, *, up: bool) -> None:
        """Pull the cable, or plug it in again."""
        self._set(self._testbed.interfaces[link], up=up)

    def silent(self, link: LinkId, *, up: bool) -> None:
        """The cable drops everything while its ports stay up, until no such fault is left on it."""
        ends = link_ends(self._testbed.layout)[link]
        self._silent.subtract(ends) if up else self._silent.update(ends)
        run("tc", "-batch", "-", lines=map(self._queueing, ends))

    def switch(self, node: str, *, up: bool) -> None:
        """Power off: its ports go down and its connection closes. It comes back with empty tables."""
        bridge = self._testbed.node(node)
        self._set((name for name in bridge.intfNames() if name != "lo"), up=up)
        if up:
            for table in ("del-flows", "del-groups"):
                run("ovs-ofctl", "-O", "OpenFlow13", table, bridge.name)
        bridge.vswitch.connect(bridge.name, CONTROLLER if up else None)

    def relay(self, node: str, *, up: bool) -> None:
        """As by kill -9."""
        if up:
            self._testbed.start_relay(node)
        else:
            self._testbed.relays[node].kill()

    def _queueing(self, end: End) -> str:
        if self._silent[end] > 0:
            return f"qdisc replace dev {end.interface} root tbf rate 8bit burst 1 limit 1"
        return end.netem() if self._testbed.delay_by == "netem" else f"qdisc del dev {end.interface} root"

    def _set(self, interfaces: Iterable[str], *, up: bool) -> None:
        """An interface is up once no fault holds it down."""
        names = list(interfaces)
        self._down.subtract(names) if up else self._down.update(names)
        run(
            "ip", "-batch", "-", lines=(f"link set dev {name} {'down' if self._down[name] else 'up'}" for name in names)
        )
