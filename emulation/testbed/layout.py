"""Describes a testbed: which switches, cables, hosts and relays stand for a network."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from itertools import zip_longest
from typing import Any

from topologies import Link, LinkId, Network
from topologies.nodelink import to_node_link

_FIRST_ADDRESS = IPv4Address("10.0.0.1")


@dataclass(frozen=True)
class Host:
    """With one link it is a plain host; with more it runs a relay, and each link is shaped to one unit."""

    name: str
    node: str
    address: str
    links: int = 1


@dataclass(frozen=True)
class Cable:
    """A full-duplex cable. It stands for `forward`, and for `backward` where the network has that too."""

    forward: Link
    backward: Link | None


@dataclass(frozen=True)
class Layout:
    network: Network
    hosts: tuple[Host, ...]
    relays: frozenset[str]
    """The switches that have a relay beside them."""
    unit_mbps: float
    losses: Mapping[LinkId, float] = field(default_factory=dict)
    """The share of frames that a link drops."""

    def host_at(self, node: str) -> Host:
        return next(host for host in self.hosts if host.node == node)

    def cables(self) -> Iterator[Cable]:
        """Parallel links get their cables in the order of their keys, which is how the controller pairs them."""
        between = defaultdict(list)
        for link in sorted(self.network.links, key=lambda link: link.key):
            between[link.tail, link.head].append(link)
        done = set()
        for tail, head in list(between):
            if (head, tail) not in done:
                done.add((tail, head))
                for there, back in zip_longest(between[tail, head], between[head, tail]):
                    yield Cable(there, back) if there else Cable(back, None)

    def description(self) -> dict[str, Any]:
        """The body of `PUT /network`."""
        access = [
            Link(tail, head, key, cost=0.0, delay_ms=0.0, capacity_mbps=self.unit_mbps)
            for host in self.hosts
            if host.links > 1
            for key in range(host.links)
            for tail, head in ((host.name, host.node), (host.node, host.name))
        ]
        nodes = (*self.network.nodes, *(host.name for host in self.hosts if host.links > 1))
        return {
            "network": to_node_link(replace(self.network, nodes=nodes, links=(*self.network.links, *access))),
            "switches": {node: dpid for dpid, node in enumerate(self.network.nodes, 1)},
            "hosts": {host.name: host.address for host in self.hosts},
        }


def lay_out(network: Network, host_nodes: Iterable[str], unit_mbps: float, host_links: int = 1) -> Layout:
    """A host at each of `host_nodes`, links of one unit each, and a relay wherever one could be of use."""
    prefix = "VH-"
    while any(node.startswith(prefix) for node in network.nodes):
        prefix = f"V{prefix}"
    hosts = tuple(
        Host(prefix + node, node, str(_FIRST_ADDRESS + index), host_links) for index, node in enumerate(host_nodes)
    )
    entering = Counter(link.head for link in network.links)
    relays = {link.tail for link in network.links if entering[link.tail] > 1}
    relays |= {host.node for host in hosts if host.links == 1}
    links = tuple(replace(link, capacity_mbps=unit_mbps, load_mbps=0.0) for link in network.links)
    return Layout(replace(network, links=links, request=None, terminals=None), hosts, frozenset(relays), unit_mbps)
