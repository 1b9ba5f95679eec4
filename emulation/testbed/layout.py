"""Describes a testbed: the switches, links, hosts and relays that emulate a network."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from itertools import zip_longest
from typing import Any

from emulation.system.shaping import LINK_MTU
from emulation.testbed.link_options import DEFAULT_MBPS, LinkOptions
from topologies import Link, LinkId, Network
from topologies.nodelink import to_node_link

FIRST_ADDRESS = IPv4Address("10.0.0.1")
_UNITS_WITH_REPAIR = 1.5
_SLOWEST_MBPS, _FASTEST_MBPS = 0.1, 10_000.0
"""The range of the shaping. A slower link would lose the controller's probes, and no emulation fills a faster one."""


@dataclass(frozen=True)
class Access:
    """A host's link to a switch. `up` is the direction from the host, and `down` the one to it."""

    node: str
    up: LinkOptions = field(default_factory=LinkOptions)
    down: LinkOptions = field(default_factory=LinkOptions)


@dataclass(frozen=True)
class Host:
    """A host attached to the switch `node`.

    A host with one link is a plain host. A host with more runs its own relay, and each of its links is limited to the
    layout's `link_mbps`.
    """

    name: str
    node: str
    address: str
    links: int = 1
    access: tuple[Access, ...] = ()
    """The host's `links` links, if they have their own rate, delay or loss, or lead to other switches than `node`."""

    @property
    def planned_node(self) -> str:
        """The node at which plans start or end for this host: itself if it runs a relay, and otherwise its switch."""
        return self.name if self.links > 1 else self.node

    def described_links(self, mbps: float) -> Iterator[Link]:
        """Yield the host's links as the controller is told of them. With no `access`, they carry `mbps` for free."""
        free = LinkOptions(mbps, cost=0.0)
        for key, access in enumerate(self.access or [Access(self.node, free, free)] * self.links):
            yield described_link(LinkId(self.name, access.node, key), access.up)
            yield described_link(LinkId(access.node, self.name, key), access.down)


@dataclass(frozen=True)
class DuplexLink:
    """A full-duplex link between two switches. `backward` is None if the network has only one direction."""

    forward: Link
    backward: Link | None


@dataclass(frozen=True)
class Layout:
    """Everything that a `Testbed` builds.

    Each link carries `link_units` flows of `unit_mbps` in each direction, or its own capacity if there is a `scale`.
    """

    network: Network
    hosts: tuple[Host, ...]
    relays: frozenset[str]
    """The switches that have a relay beside them."""
    unit_mbps: float
    losses: Mapping[LinkId, float] = field(default_factory=dict)
    """The fraction of frames that each lossy link drops. The controller is told only of the network's own `loss`."""
    loss_burst: float | None = None
    """The mean number of frames that a link drops in a row, or None if it drops each independently."""
    link_units: float = 1.0
    mtu: int = LINK_MTU
    """The MTU of the links between switches and to relays."""
    recovery_ms: float = 0.0
    """What the multicast sessions on this testbed ask for, unless their mode is `tm`."""
    scale: float | None = None
    """The factor by which the links' own capacities were multiplied to give those in `network`."""
    seed: int = 0
    """Decides which frames the delay line drops. The kernel's `netem` takes no seed."""
    options: Mapping[LinkId, LinkOptions] = field(default_factory=dict)
    """The keywords that a Mininet `Topo` gave its links. A link with a rate here keeps it, whatever the unit flow."""

    @property
    def link_mbps(self) -> float:
        return self.link_units * self.unit_mbps

    @property
    def lossy(self) -> bool:
        """Whether some link drops frames at random."""
        own = (each.up.loss or each.down.loss for host in self.hosts for each in host.access)
        return any(self.losses.values()) or any(own)

    @property
    def is_uniform(self) -> bool:
        """Whether every link carries `link_mbps`, and none has a rate of its own."""
        return not self.scale and not any(options.mbps for options in self.options.values())

    def shaped_mbps(self, link: Link) -> float:
        """Return the rate to which a link of `network` is limited."""
        return shapeable_mbps(link.capacity_mbps) if self.scale or self._own_mbps(link) else self.link_mbps

    def _own_mbps(self, link: Link) -> float | None:
        return self.options[link.id].mbps if link.id in self.options else None

    def with_own_capacities(self, original: Network, scale: float = 1.0) -> "Layout":
        """Give each link the free capacity that it has in the original network, times `scale`."""
        free = {link.id: max(0.0, link.capacity_mbps - link.load_mbps) for link in original.links}
        links = tuple(replace(link, capacity_mbps=scale * free[link.id]) for link in self.network.links)
        return replace(self, network=replace(self.network, links=links), scale=scale)

    def host_at(self, node: str) -> Host:
        """Return the host of this name, or the first host at this switch. A `Topo`'s own hosts come last."""
        found = (host for host in self.hosts if node in (host.node, host.name))
        return min(found, key=lambda host: bool(host.access))

    def with_link_units(self, units: float) -> "Layout":
        mbps = units * self.unit_mbps
        links = tuple(replace(link, capacity_mbps=self._own_mbps(link) or mbps) for link in self.network.links)
        return replace(self, network=replace(self.network, links=links), link_units=units)

    def with_recovery(self, recovery_ms: float) -> "Layout":
        """Unless `recovery_ms` is 0, give every switch a relay and every link room for repair frames."""
        if not recovery_ms:
            return self
        roomy = self.with_link_units(max(self.link_units, _UNITS_WITH_REPAIR))
        return replace(roomy, relays=frozenset(self.network.nodes), recovery_ms=recovery_ms)

    def duplex_links(self) -> Iterator[DuplexLink]:
        """Pair each directed link with its reverse.

        Parallel links are paired in the order of their keys, as the controller pairs them.
        """
        between = defaultdict(list)
        for link in sorted(self.network.links, key=lambda link: link.key):
            between[link.tail, link.head].append(link)
        done = set()
        for tail, head in list(between):
            if (head, tail) not in done:
                done.add((tail, head))
                for there, back in zip_longest(between[tail, head], between[head, tail]):
                    yield DuplexLink(there, back) if there else DuplexLink(back, None)

    def described_network(self) -> Network:
        """Return the network as the controller plans on it: the switches, and the hosts that run a relay."""
        return with_hosts(self.network, self.hosts, self.link_mbps)

    def topology_config(self) -> dict[str, Any]:
        """Return the body of `PUT /network`, which gives the controller the names and the links' attributes."""
        return {
            "network": to_node_link(self.described_network()),
            "switches": {node: dpid for dpid, node in enumerate(self.network.nodes, 1)},
            "hosts": {host.name: host.address for host in self.hosts},
        }


def shapeable_mbps(mbps: float) -> float:
    """Return the nearest rate to which a link can be limited."""
    return min(max(mbps, _SLOWEST_MBPS), _FASTEST_MBPS)


def described_link(link: LinkId, options: LinkOptions) -> Link:
    """Describe one direction of a link to the planner. A direction that is not usable has no capacity."""
    carries = options.usable and options.loss < 1
    mbps, loss = (options.mbps or DEFAULT_MBPS) if carries else 0.0, options.loss if options.loss < 1 else 0.0
    return Link(*link, cost=options.cost, delay_ms=options.delay_ms, capacity_mbps=mbps, loss=loss)


def with_hosts(network: Network, hosts: Iterable[Host], link_mbps: float) -> Network:
    """Add those hosts that run a relay, and their links, to a network of switches."""
    relaying = [host for host in hosts if host.links > 1]
    links = (link for host in relaying for link in host.described_links(link_mbps))
    return replace(network, nodes=(*network.nodes, *(host.name for host in relaying)), links=(*network.links, *links))


def host_prefix(taken: Collection[str]) -> str:
    """Return what to put before a switch's name to name its host, so that it differs from every name in `taken`."""
    prefix = "VH-"
    while any(name.startswith(prefix) for name in taken):
        prefix = f"V{prefix}"
    return prefix


def lay_out(network: Network, host_nodes: Iterable[str], unit_mbps: float, host_links: int = 1) -> Layout:
    """Put a host at each of `host_nodes`, and give every link the capacity of one unit flow and its own loss.

    A switch gets a relay if it could code, having several incoming links, or if a plain host is attached to it.
    """
    prefix = host_prefix(network.nodes)
    hosts = tuple(
        Host(prefix + node, node, str(FIRST_ADDRESS + index), host_links) for index, node in enumerate(host_nodes)
    )
    in_degree = Counter(link.head for link in network.links)
    relays = {link.tail for link in network.links if in_degree[link.tail] > 1}
    relays |= {host.node for host in hosts if host.links == 1}
    links = tuple(replace(link, capacity_mbps=unit_mbps, load_mbps=0.0) for link in network.links)
    losses = {link.id: link.loss for link in links if link.loss}
    emulated = replace(network, links=links, request=None, terminals=None)
    return Layout(emulated, hosts, frozenset(relays), unit_mbps, losses)
