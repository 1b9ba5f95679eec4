"""Injects faults into a running testbed, and clears them."""

from collections import Counter
from collections.abc import Iterable

from emulation.system.processes import run
from emulation.system.shaping import LinkEnd
from emulation.testbed.network import CONTROLLER, Testbed
from emulation.testbed.nodes import link_ends
from topologies import LinkId


class Faults:
    """Each public method injects one kind of fault with `up=False`, and clears it with `up=True`.

    Faults may overlap. An interface works again only when every fault on it has been cleared.
    """

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._down: Counter[str] = Counter()
        self._silent: Counter[LinkEnd] = Counter()

    def link(self, link: LinkId, *, up: bool) -> None:
        """Take both ports of a link down, or bring them up again."""
        self._set_interfaces(self._testbed.interfaces[link], up=up)

    def silent(self, link: LinkId, *, up: bool) -> None:
        """Make a link drop every frame in both directions while its ports stay up, or restore it."""
        ends = link_ends(self._testbed.layout)[link]
        for end in ends:
            self._silent[end] += -1 if up else 1
        run("tc", "-batch", "-", lines=map(self._qdisc_lines, ends))

    def switch(self, node: str, *, up: bool) -> None:
        """Power a switch off, so that its ports go down and it disconnects, or on again with empty tables."""
        bridge = self._testbed.node(node)
        self._set_interfaces((name for name in bridge.intfNames() if name != "lo"), up=up)
        if up:
            for table in ("del-flows", "del-groups"):
                run("ovs-ofctl", "-O", "OpenFlow13", table, bridge.name)
        bridge.vswitch.connect(bridge.name, CONTROLLER if up else None)

    def relay(self, node: str, *, up: bool) -> None:
        """Kill the relay of a switch with SIGKILL, or start it again."""
        if up:
            self._testbed.start_relay(node)
        else:
            self._testbed.relays[node].kill()

    def _qdisc_lines(self, end: LinkEnd) -> str:
        """Return the `tc -batch` lines that block this end if it has a silent fault, and restore it otherwise."""
        if self._silent[end] > 0:
            return f"qdisc replace dev {end.interface} root tbf rate 8bit burst 1 limit 1"
        return end.netem() if self._testbed.delay_by == "netem" else f"qdisc del dev {end.interface} root"

    def _set_interfaces(self, interfaces: Iterable[str], *, up: bool) -> None:
        """Count one fault more or less on each interface, and keep those with any fault down."""
        names = list(interfaces)
        for name in names:
            self._down[name] += -1 if up else 1
        lines = [f"link set dev {name} {'down' if self._down[name] else 'up'}" for name in names]
        run("ip", "-batch", "-", lines=lines)
