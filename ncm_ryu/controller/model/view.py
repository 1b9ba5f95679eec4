"""Joins what discovery found with what the operator described, into one immutable view to plan on."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.relay.wire import CORE_MTU
from topologies import Link, LinkId, Network


@dataclass(frozen=True)
class Description:
    """What discovery cannot see: the links' figures, and names for datapath ids and host addresses."""

    network: Network = field(default_factory=lambda: Network("", (), ()))
    switches: Mapping[str, int] = field(default_factory=dict)
    hosts: Mapping[str, str] = field(default_factory=dict)


class Cable(NamedTuple):
    """Where a link runs. An end is None at a host."""

    tail: Port | None
    head: Port | None


class Attachment(NamedTuple):
    """A relay by name, or a host by address, and its port unless it has cables of its own."""

    who: str
    port: Port | None


Fact = Cable | Attachment


@dataclass(frozen=True)
class Placed:
    """A link and its cable. `host_link` is its index among a relay host's interfaces."""

    link: Link
    cable: Cable
    up: bool
    mtu: int
    host_link: int = 0


@dataclass(frozen=True)
class Station:
    """The relay that serves a node; `port` is None on an end host."""

    name: str
    port: Port | None
    mtu: int

    @property
    def fact(self) -> Attachment:
        return Attachment(self.name, self.port)


@dataclass(frozen=True)
class Endpoint:
    """A host. A plain one is planned for as its switch; one with a relay is a node itself."""

    name: str
    address: str
    node: str
    port: Port | None

    @property
    def fact(self) -> Attachment:
        return Attachment(self.address, self.port)


@dataclass(frozen=True)
class View:
    switches: Mapping[int, str]
    links: Mapping[LinkId, Placed]
    stations: Mapping[str, Station]
    endpoints: Mapping[str, Endpoint]
    """The hosts that are attached now, by name and by address."""
    addresses: Mapping[str, str]
    """The address of each host name, attached or not."""

    @cached_property
    def facts(self) -> frozenset[Fact]:
        """All that is alive. A deployment works for as long as its needs are among these."""
        cables = (placed.cable for placed in self.links.values() if placed.up)
        relays = (station.fact for station in self.stations.values())
        return frozenset((*cables, *relays, *(host.fact for host in self.endpoints.values())))


def build_view(topology: Topology, description: Description) -> View:
    names = _switch_names(topology, description)
    stations: dict[str, Station] = {}
    ends: defaultdict[tuple[str, str], list[tuple[Cable, bool, int, int]]] = defaultdict(list)
    for tail, wire in sorted(topology.wires.items()):
        mtu = CORE_MTU if wire.full_mtu else 1500
        ends[names[tail.dpid], names[wire.head.dpid]].append((Cable(tail, wire.head), wire.up, mtu, 0))

    addresses = dict(description.hosts)
    aliases = {address: name for name, address in addresses.items()}
    hosts = {
        address: Endpoint(aliases.get(address, address), address, names[host.port.dpid], host.port)
        for address, host in topology.hosts.items()
        if topology.is_up(host.port)
    }
    for name, relay in sorted(topology.relays.items()):
        address, mtu = relay.hello.address, relay.hello.mtu
        if address is None:
            for port in relay.ports.values():
                stations.setdefault(names[port.dpid], Station(name, port, mtu))
            continue
        node = aliases.get(address, name)
        node = address if node in names.values() else node
        addresses[node] = address
        hosts.pop(address, None)
        if relay.ports:
            stations[node], hosts[address] = Station(name, None, mtu), Endpoint(node, address, node, None)
        for index, port in sorted(relay.ports.items()):
            ends[node, names[port.dpid]].append((Cable(None, port), True, mtu, index))
            ends[names[port.dpid], node].append((Cable(port, None), True, mtu, index))

    described = defaultdict(list)
    for link in sorted(description.network.links, key=lambda link: link.key):
        described[link.tail, link.head].append(link)
    links = {}
    for pair, cables in ends.items():
        for rank, (cable, up, mtu, index) in enumerate(cables):
            link = _described(pair, index if None in cable else rank, described, access=None in cable)
            links[link.id] = Placed(link, cable, up, mtu, index)
    return View(names, links, stations, hosts | {host.name: host for host in hosts.values()}, addresses)


def _switch_names(topology: Topology, description: Description) -> dict[int, str]:
    """The operator's name, else the bridge's, else (several machines may each have a br0) the id."""
    given = {dpid: name for name, dpid in description.switches.items()}
    taken = Counter(switch.bridge for dpid, switch in topology.switches.items() if dpid not in given)
    taken.update([*description.switches, *description.hosts])
    return {
        dpid: given.get(dpid) or (switch.bridge if taken[switch.bridge] == 1 else f"{dpid:016x}")
        for dpid, switch in sorted(topology.switches.items())
    }


def _described(
    pair: tuple[str, str], rank: int, described: Mapping[tuple[str, str], list[Link]], *, access: bool
) -> Link:
    """Parallel cables take the described links in order.

    Between two nodes that the description joins, a direction or cable that it leaves out has no capacity.
    """
    listed = described.get(pair, [])
    if rank < len(listed):
        return listed[rank]
    link = Link(*pair, key=rank - len(listed) + (listed[-1].key + 1 if listed else 0))
    if listed or pair[::-1] in described:
        return replace(link, capacity_mbps=0.0)
    return replace(link, cost=0.0, delay_ms=0.0) if access else link
