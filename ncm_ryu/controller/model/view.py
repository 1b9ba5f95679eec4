"""Joins what discovery found with the operator's topology configuration, into one immutable view to plan on."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Topology, is_listed
from ncm_ryu.relay.wire import CORE_MTU
from topologies import Link, LinkId, Network

_UNLIMITED_MBPS = 1e12


@dataclass(frozen=True)
class TopologyConfig:
    """What the operator adds to discovery: the links' figures, and names for datapath ids and host addresses."""

    network: Network = field(default_factory=lambda: Network("", (), ()))
    switches: Mapping[str, int] = field(default_factory=dict)
    hosts: Mapping[str, str] = field(default_factory=dict)


class PortPair(NamedTuple):
    """The switch ports at the two ends of a one-way link. An end at a host is None."""

    tail: Port | None
    head: Port | None


class Attachment(NamedTuple):
    """Where a relay (by name) or a host (by address) is plugged in. The port is None for a relay on an end host."""

    who: str
    port: Port | None


Resource = PortPair | Attachment
"""Something that a deployment depends on, and that can fail."""


@dataclass(frozen=True)
class MappedLink:
    """A link of the planner's network, mapped to ports. `host_link` is its index among a relay host's interfaces."""

    link: Link
    ports: PortPair
    up: bool
    mtu: int
    host_link: int = 0


@dataclass(frozen=True)
class NodeRelay:
    """The relay that serves a node; `port` is None on an end host."""

    name: str
    port: Port | None
    mtu: int
    formats: tuple[int, ...] = (1,)
    features: tuple[str, ...] = ()

    @property
    def resource(self) -> Attachment:
        return Attachment(self.name, self.port)


@dataclass(frozen=True)
class Endpoint:
    """A host. Plans start or end at its `node`: its switch, or the host itself if it runs a relay."""

    name: str
    address: str
    node: str
    port: Port | None
    listed: bool = field(default=True, compare=False)
    """False for an IPv6 link-local or a MAC address, which every host has whether or not anyone uses it."""

    @property
    def resource(self) -> Attachment:
        return Attachment(self.address, self.port)


@dataclass(frozen=True)
class View:
    """The network at one moment, by the names that users and plans use."""

    switches: Mapping[int, str]
    links: Mapping[LinkId, MappedLink]
    relays: Mapping[str, NodeRelay]
    endpoints: Mapping[str, Endpoint]
    """The hosts that are attached now, by name and by address."""
    addresses: Mapping[str, str]
    """The address of each host name, attached or not."""

    @cached_property
    def names(self) -> dict[str, str]:
        """The name of each address that has one."""
        return {address: name for name, address in reversed(list(self.addresses.items()))}

    def with_copies(self, copies: Mapping[LinkId, LinkId]) -> "View":
        """The same view, in which each of these further ids also stands for its real link."""
        return (
            replace(self, links={**self.links, **{copy: self.links[real] for copy, real in copies.items()}})
            if copies
            else self
        )

    def link_ids(self, links: Iterable[PortPair]) -> list[LinkId]:
        """Return the sorted ids of those of these links that are known."""
        return sorted(self._ids[ports] for ports in links if ports in self._ids)

    @cached_property
    def _ids(self) -> dict[PortPair, LinkId]:
        return {mapped.ports: mapped.link.id for mapped in self.links.values()}

    def access_port(self, host: Endpoint) -> Port:
        """The switch port that a host's uncoded traffic passes. For a relay host, that is its first link."""
        return host.port or self._first_links[host.node]

    @cached_property
    def _first_links(self) -> dict[str, Port]:
        ordered = sorted(self.links.values(), key=lambda mapped: -mapped.host_link)
        return {
            mapped.link.head: mapped.ports.tail for mapped in ordered if mapped.ports.tail and not mapped.ports.head
        }

    @cached_property
    def unlimited_links(self) -> dict[PortPair, Link]:
        """The links that uncoded traffic can use now, with room for any rate."""
        return {
            mapped.ports: replace(mapped.link, capacity_mbps=_UNLIMITED_MBPS, load_mbps=0.0)
            for mapped in self.links.values()
            if mapped.up and not mapped.host_link
        }

    @cached_property
    def capacities_mbps(self) -> dict[PortPair, float]:
        """Each link's capacity, less the load that the configuration gives it."""
        return {mapped.ports: mapped.link.capacity_mbps - mapped.link.load_mbps for mapped in self.links.values()}

    @cached_property
    def resources(self) -> frozenset[Resource]:
        """All links, relays and hosts that are alive."""
        links = (mapped.ports for mapped in self.links.values() if mapped.up)
        relays = (relay.resource for relay in self.relays.values())
        return frozenset((*links, *relays, *(host.resource for host in self.endpoints.values())))


def build_view(topology: Topology, config: TopologyConfig) -> View:
    names = _switch_names(topology, config)
    relays: dict[str, NodeRelay] = {}
    ends: defaultdict[tuple[str, str], list[tuple[PortPair, bool, int, int]]] = defaultdict(list)
    for tail, found in sorted(topology.links.items()):
        mtu = CORE_MTU if found.full_mtu else 1500
        ends[names[tail.dpid], names[found.head.dpid]].append((PortPair(tail, found.head), found.up, mtu, 0))

    addresses = dict(config.hosts)
    aliases = {address: name for name, address in addresses.items()}
    hosts = {
        address: Endpoint(
            aliases.get(address, address),
            address,
            names[host.port.dpid],
            host.port,
            is_listed(address, host) or address in aliases,
        )
        for address, host in topology.hosts.items()
        if topology.is_up(host.port)
    }
    for name, relay in sorted(topology.relays.items()):
        address, mtu, known = relay.hello.address, relay.hello.mtu, (relay.hello.formats, relay.hello.features)
        if address is None:
            for port in relay.ports.values():
                relays.setdefault(names[port.dpid], NodeRelay(name, port, mtu, *known))
            continue
        node = aliases.get(address, name)
        node = address if node in names.values() else node
        addresses[node] = address
        hosts.pop(address, None)
        if relay.ports:
            relays[node], hosts[address] = (
                NodeRelay(name, None, mtu, *known),
                Endpoint(node, address, node, None),
            )
        if 0 in relay.ports:  # Its other addresses, such as those of IPv6, are the same node's.
            for other in topology.hosts_at(relay.ports[0]) & hosts.keys():
                hosts[other] = replace(hosts[other], node=node, port=None)
        for index, port in sorted(relay.ports.items()):
            ends[node, names[port.dpid]].append((PortPair(None, port), True, mtu, index))
            ends[names[port.dpid], node].append((PortPair(port, None), True, mtu, index))

    configured = defaultdict(list)
    for link in sorted(config.network.links, key=lambda link: link.key):
        configured[link.tail, link.head].append(link)
    links = {}
    for pair, parallel in ends.items():
        by_index = None in parallel[0][0] and _lists_every_link(pair, parallel[-1], configured)
        for rank, (ports, up, mtu, index) in enumerate(parallel):
            link = _configured(pair, index if by_index else rank, configured, access=None in ports)
            links[link.id] = MappedLink(link, ports, up, mtu, index)
    return View(names, links, relays, hosts | {host.name: host for host in hosts.values()}, addresses)


def _switch_names(topology: Topology, config: TopologyConfig) -> dict[int, str]:
    """Name each switch as the operator does, or else as its bridge. If bridges share a name, use the datapath id."""
    given = {dpid: name for name, dpid in config.switches.items()}
    taken = Counter(switch.bridge for dpid, switch in topology.switches.items() if dpid not in given)
    taken.update([*config.switches, *config.hosts])
    return {
        dpid: given.get(dpid) or (switch.bridge if taken[switch.bridge] == 1 else f"{dpid:016x}")
        for dpid, switch in sorted(topology.switches.items())
    }


def _lists_every_link(
    pair: tuple[str, str], last: tuple[PortPair, bool, int, int], configured: Mapping[tuple[str, str], list[Link]]
) -> bool:
    """Whether a relay host's nth interface is the nth link listed for this pair, as when they all lead to one switch.

    Such a link keeps its figures while an earlier one is down. Links to several switches are matched in order instead.
    """
    ports, _, _, index = last
    host = pair[0] if ports.tail is None else pair[1]
    others = (ends for ends in configured if host in ends and set(ends) != set(pair))
    return index < len(configured.get(pair, ())) or not any(others)


def _configured(
    pair: tuple[str, str], rank: int, configured: Mapping[tuple[str, str], list[Link]], *, access: bool
) -> Link:
    """Return the configured link for a discovered one. Parallel links are matched in order.

    Between two nodes that the configuration joins, a direction or parallel link that it leaves out has no capacity.
    """
    listed = configured.get(pair, [])
    if rank < len(listed):
        return listed[rank]
    link = Link(*pair, key=rank - len(listed) + (listed[-1].key + 1 if listed else 0))
    if listed or pair[::-1] in configured:
        return replace(link, capacity_mbps=0.0)
    return replace(link, cost=0.0, delay_ms=0.0) if access else link
