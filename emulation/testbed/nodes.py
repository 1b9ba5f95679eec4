"""A layout's hosts and switches as Mininet nodes.

Names from users' files never reach Mininet, which pastes names into shell commands: the switches
are s1, s2, … in the network's order, and the hosts h1, h2, … in the layout's.
"""

import itertools
from collections.abc import Iterator
from typing import Any, Self

from mininet.link import Intf, Link
from mininet.net import Mininet

from emulation.system.openvswitch import Bridge
from emulation.system.processes import network_namespace, run
from emulation.system.shaping import LinkEnd
from emulation.testbed.layout import Host, Layout
from topologies import LinkId


def link_ends(layout: Layout) -> dict[LinkId, tuple[LinkEnd, LinkEnd]]:
    """Return the ends at the tail and the head of each link, with the interface names that Mininet would choose."""
    names = {node: _interface_names(dpid) for dpid, node in enumerate(layout.network.nodes, 1)}

    def end(node: str, mbps: float, delay_ms: float, loss: float) -> LinkEnd:
        return LinkEnd(next(names[node]), mbps, delay_ms, loss, layout.loss_burst, layout.mtu)

    ends = {}
    for duplex in layout.duplex_links():
        forward, backward = duplex.forward, duplex.backward
        near = end(forward.tail, layout.shaped_mbps(forward), forward.delay_ms, layout.losses.get(forward.id, 0.0))
        loss_back = layout.losses.get(backward.id, 0.0) if backward else 0.0
        far = end(forward.head, layout.shaped_mbps(backward or forward), (backward or forward).delay_ms, loss_back)
        ends[forward.id] = near, far
        if backward:
            ends[backward.id] = far, near
    return ends


def _interface_names(dpid: int) -> Iterator[str]:
    return (f"s{dpid}-eth{port}" for port in itertools.count(1))


class Nodes:
    """A context manager that holds the Mininet network.

    Entering it adds the switches. The caller then creates the interfaces of `links`, and calls `connect`.
    """

    def __init__(self, layout: Layout) -> None:
        Mininet.inited = True  # Its first-use set-up would raise limits of the whole machine.
        self.net = Mininet(switch=Bridge, controller=None)
        self._layout = layout
        self.by_name: dict[str, Any] = {}
        ends = link_ends(layout)
        self.links = [ends[duplex.forward.id] for duplex in layout.duplex_links()]
        self.interfaces = {link: (near.interface, far.interface) for link, (near, far) in ends.items()}
        """The interfaces at each link's tail and head."""

    def __enter__(self) -> Self:
        for dpid, name in enumerate(self._layout.network.nodes, 1):
            self.by_name[name] = self.net.addSwitch(f"s{dpid}", dpid=f"{dpid:016x}")
        return self

    def __exit__(self, *_: object) -> None:
        """End the nodes' shells. Links and bridges disappear with their namespaces."""
        for node in (*self.net.switches, *self.net.hosts):
            node.terminate()

    def connect(self) -> None:
        """Tell Mininet of the links between switches, and add the hosts and the relays' veth pairs."""
        for duplex in self._layout.duplex_links():
            self.net.addLink(self.by_name[duplex.forward.tail], self.by_name[duplex.forward.head], cls=_ExistingLink)
        for number, host in enumerate(self._layout.hosts, 1):
            self._add_host(f"h{number}", host)
        switches = [self.by_name[name] for name in sorted(self._layout.relays)]
        pair = "link add {0}-coder mtu {1} type veth peer {0}-relay mtu {1}\nlink set dev {0}-relay up"
        run("ip", "-batch", "-", lines=(pair.format(switch.name, self._layout.mtu) for switch in switches))
        for switch in switches:
            _checksum_in_software(Intf(f"{switch.name}-coder", node=switch).name)

    def _add_host(self, name: str, host: Host) -> None:
        node = self.by_name[host.name] = self.net.addHost(name, ip=None)
        links = [self.net.addLink(node, self.by_name[host.node]) for _ in range(host.links)]
        own = [link.intf1.name for link in links]
        with network_namespace(node.pid):
            run("ip", "link", "set", "lo", "up")
            for interface in own:
                _checksum_in_software(interface)
            if host.links == 1:
                run("ip", "address", "add", f"{host.address}/8", "dev", own[0])
                run("ip", "route", "add", "224.0.0.0/4", "dev", own[0])  # Without it, joins fail.
            else:
                self._shape(own)
        if host.links > 1:
            self._shape([link.intf2.name for link in links])
        links[0].intf1.ip = host.address

    def _shape(self, interfaces: list[str]) -> None:
        """Limit each of these interfaces to the rate of a link."""
        run("ip", "-batch", "-", lines=(f"link set dev {name} mtu {self._layout.mtu}" for name in interfaces))
        run("tc", "-batch", "-", lines=(LinkEnd(name, self._layout.link_mbps).token_bucket() for name in interfaces))


class _ExistingLink(Link):
    """A link whose interfaces exist already, under the names that Mininet would give them."""

    @classmethod
    def makeIntfPair(cls, *_: object, **__: object) -> None:
        return


def _checksum_in_software(interface: str) -> None:
    """Turn checksum offload off, as the userspace datapath and the relays would forward unfinished checksums."""
    run("ethtool", "-K", interface, "tx", "off")
