"""Injects faults into a running testbed, and clears them."""

import signal
from collections.abc import Iterable

from emulation.system.processes import run
from emulation.testbed.links import Interruption, NcmIntf
from emulation.testbed.network import CONTROLLER, Testbed
from topologies import LinkId


class Faults:
    """Each public method injects one kind of fault with `up=False`, and clears it with `up=True`.

    Faults may overlap. An interface works again only when every fault on it has been cleared.
    """

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed

    def link(self, link: LinkId, *, up: bool) -> None:
        """Take both ports of a link down, or bring them up again."""
        _set(Interruption(link), self._testbed.link_interfaces[link], up=up)

    def silent(self, link: LinkId, *, up: bool) -> None:
        """Make a link drop every frame in both directions while its ports stay up, or restore it."""
        _set(Interruption(link, silent=True), self._testbed.link_interfaces[link], up=up)

    def switch(self, node: str, *, up: bool) -> None:
        """Power a switch off, so that its ports go down and it disconnects, or on again with empty tables."""
        bridge = self._testbed.node(node)
        _set(Interruption(node), (each for each in bridge.intfList() if each.name != "lo"), up=up)
        if up:
            for table in ("del-flows", "del-groups", "del-meters"):
                run("ovs-ofctl", "-O", "OpenFlow13", table, bridge.name)
        bridge.vswitch.connect(bridge.name, CONTROLLER if up else None)

    def relay(self, node: str, *, up: bool) -> None:
        """Kill the relay of a switch with SIGKILL, or start it again."""
        if up:
            self._testbed.start_relay(node)
        else:
            self._testbed.relays[node].kill()

    def hang(self, node: str, *, up: bool) -> None:
        """Freeze the relay of a switch, so that its port stays up, or let it run again."""
        self._testbed.relays[node].process.send_signal(signal.SIGCONT if up else signal.SIGSTOP)


def _set(interruption: Interruption, interfaces: Iterable[NcmIntf], *, up: bool) -> None:
    (interruption.end if up else interruption.begin)(interfaces)
