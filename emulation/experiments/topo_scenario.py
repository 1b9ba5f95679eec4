"""A scenario on a Mininet `Topo`, which brings its own hosts and may give each link its own rate."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from itertools import count

import networkx as nx

from emulation.experiments.scenario import UNITS_MBPS, Scenario, machine_mbps, parse_losses
from emulation.testbed.layout import FIRST_ADDRESS, Access, Host, Layout, host_prefix, shapeable_mbps, with_hosts
from emulation.testbed.link_options import DEFAULT_MBPS, LinkOptions
from emulation.testbed.topo_reader import TopoNetwork
from ncm_ryu.relay.wire import MAX_RATE
from optimizer.bandwidth.capacity import LEAST_MBPS
from optimizer.model.rates import best_rate
from topologies import BadInput, Infeasible, LinkId, Network, Request
from topologies.requests import check_request
from topologies.wording import listed

OVERLOAD = 10
"""A `Topo`'s rates are kept up to this many times the load at which delays stay accurate."""
_MOST_RECEIVERS = 8


@dataclass(frozen=True)
class TopoScenario(Scenario):
    """`network` has the switches only. The request names `hosts`, or switches, each of which then gets a new host."""

    hosts: tuple[Host, ...] = ()
    options: Mapping[LinkId, LinkOptions] = field(default_factory=dict)

    @property
    def has_rates(self) -> bool:
        """Whether the `Topo` gives a `bw` to a link that the stream may take."""
        return bool(self._rates_mbps()) or self.host_limit()[0] < math.inf

    def planned(self) -> tuple[Network, Request]:
        """A plain host is replaced by its switch. No receiver is left if all are at the source's switch."""
        request, nodes = self.request, {host.name: host.planned_node for host in self.hosts}
        source, *ends = (nodes.get(end, end) for end in (request.source, *request.receivers))
        receivers = tuple(end for end in dict.fromkeys(ends) if end != source)
        network = with_hosts(self.network, self.hosts, DEFAULT_MBPS)
        tails, heads = {*self.network.nodes, source}, {*self.network.nodes, *receivers}  # Hosts do not forward.
        links = tuple(
            link for link in network.links if link.tail in tails and link.head in heads and link.capacity_mbps
        )
        return replace(network, links=links), replace(request, source=source, receivers=receivers)

    def host_limit(self) -> tuple[float, str]:
        limits = [(options.mbps, name) for name, options in self._plain_links().items() if options.mbps]
        return min(limits, default=(math.inf, ""))

    def _plain_links(self) -> dict[str, LinkOptions]:
        """Return the direction that the stream takes on the link of each plain host that takes part."""
        source, receivers = self.request.source, self.request.receivers
        return {
            host.name: host.access[0].up if host.name == source else host.access[0].down
            for host in self.hosts
            if host.links == 1 and host.name in (source, *receivers)
        }

    def _rates_mbps(self) -> set[float]:
        """Return the rates that the `Topo` gives to the links that plans are made of."""
        ends = self.request.source, *self.request.receivers
        relaying = (host for host in self.hosts if host.links > 1 and host.name in ends)
        own = (options for host in relaying for access in host.access for options in (access.up, access.down))
        return {options.mbps for options in (*self.options.values(), *own) if options.mbps}

    def best_rate(self, unit_mbps: float) -> int:
        """Return the most unit flows that all receivers can get."""
        network, request = self.planned()
        return best_rate(network, replace(request, unit_mbps=unit_mbps)) if request.receivers else 1

    def units_mbps(self) -> list[float]:
        """Prefer the largest unit flow that fills links of the `Topo` and at which the rate can still be served."""
        rate = self.request.rate
        fitting = [mbps for mbps in self._rates_mbps() if self.best_rate(mbps) >= rate]
        most = min(max(fitting, default=math.inf), self.host_limit()[0] / rate)
        if most < math.inf and most * self.hops() <= OVERLOAD * machine_mbps():
            return [max(most, UNITS_MBPS[-1])]
        return [unit for unit in super().units_mbps() if unit <= most] or [most]

    def layout(self, unit_mbps: float, losses: Sequence[str] = (), recovery_ms: float = 0.0) -> Layout:
        """Lay the whole `Topo` out. A link with no `bw` carries a unit flow, unless it is a plain host's."""
        layout = self._whole_layout(unit_mbps, losses, recovery_ms)
        return replace(layout, hosts=tuple(_with_rates(host, 1.0, layout.link_mbps) for host in layout.hosts))

    def layout_at_scale(self, scale: float, unit_mbps: float, losses: Sequence[str], recovery_ms: float) -> Layout:
        layout = self._whole_layout(unit_mbps, losses, recovery_ms).with_own_capacities(self.network, scale)
        return replace(layout, hosts=tuple(_with_rates(host, scale, scale * DEFAULT_MBPS) for host in layout.hosts))

    def _whole_layout(self, unit_mbps: float, losses: Sequence[str], recovery_ms: float) -> Layout:
        """Lay out every link and host. A switch gets a relay if it could code, or if a plain host there takes part."""
        network, request = self.planned()
        entries = Counter(link.head for link in network.links)
        relays = {link.tail for link in network.links if entries[link.tail] > 1} | {request.source, *request.receivers}
        hosts = (
            *sorted(self._hosts_for_tree() or self.hosts, key=lambda host: IPv4Address(host.address)),
            *self._new_hosts(),
        )
        layout = Layout(
            self.network,
            hosts,
            frozenset(relays.intersection(self.network.nodes)),
            unit_mbps,
            parse_losses(self.network, losses),
            options=self.options,
        )
        return layout.with_link_units(1.0).with_recovery(recovery_ms)

    @property
    def has_tree(self) -> bool:
        """Whether one link of the source leads to all receivers, as mode `tm` needs."""
        return self._hosts_for_tree() is not None

    def _hosts_for_tree(self) -> list[Host] | None:
        """Order the hosts' links so that a plain tree, which takes only a host's first link, reaches all receivers."""
        graph: nx.DiGraph[str] = nx.DiGraph(link.id[:2] for link in self.network.links)
        graph.add_nodes_from(self.network.nodes)
        source, receivers = self.request.source, self.request.receivers
        own = {host.name: host.access for host in self.hosts}
        # A switch in the request stands for a new host with one link to it.
        for start in (each for each in own.get(source, [Access(source)]) if each.up.usable):
            reached = nx.descendants(graph, start.node) | {start.node}
            firsts = {source: start} | {
                end: access
                for end in receivers
                for access in reversed(own.get(end, [Access(end)]))
                if access.down.usable and access.node in reached
            }
            if len(firsts) > len(receivers):
                return [_with_first(host, firsts[host.name]) if host.name in firsts else host for host in self.hosts]
        return None

    def _new_hosts(self) -> Iterator[Host]:
        """Yield a host for each switch that the request names, with a name and an address that are still free."""
        prefix = host_prefix([*self.network.nodes, *(host.name for host in self.hosts)])
        used = {IPv4Address(host.address) for host in self.hosts}
        free = (address for step in count() if (address := min(used, default=FIRST_ADDRESS) + step) not in used)
        for end in (self.request.source, *self.request.receivers):
            if end in self.network.nodes:
                yield Host(prefix + end, end, str(next(free)))


def _with_first(host: Host, first: Access) -> Host:
    return replace(host, node=first.node, access=tuple(sorted(host.access, key=lambda each: each is not first)))


def _with_rates(host: Host, scale: float, default_mbps: float) -> Host:
    """Scale the rates of a host's links. If it runs a relay, its links with no rate get `default_mbps`."""

    def rated(options: LinkOptions) -> LinkOptions:
        mbps = scale * options.mbps if options.mbps else default_mbps if host.links > 1 else None
        return replace(options, mbps=mbps and shapeable_mbps(mbps))

    return replace(host, access=tuple(replace(each, up=rated(each.up), down=rated(each.down)) for each in host.access))


def topo_scenario(
    topo: TopoNetwork,
    source: str | None,
    receivers: Sequence[str] | None,
    rate: int | None,
    unit_mbps: float | None,
    most_receivers: int | None = None,
) -> TopoScenario:
    """Make a scenario, and fill in what is not given.

    The source is then the first host of those that reach the most others. The receivers are the hosts that it reaches,
    or `most_receivers` of them, spread evenly. The rate is the best that all can get. A `Topo` with fewer than two
    hosts has its switches in their place.
    """
    network = topo.network
    hosts = [host.name for host in topo.hosts]
    ends = hosts if len(hosts) > 1 else [*hosts, *network.nodes]
    graph = _reach_graph(topo)

    def reached(sender: str) -> list[str]:
        found = nx.descendants(graph, (sender, "sends"))
        return [end for end in receivers or ends if end != sender and (end, "receives") in found]

    if source is None:
        senders = [end for end in ends if end not in (receivers or ())]
        if not senders:
            raise BadInput(f"every host of {network.name} is a receiver, so none is left to send; give --source")
        source = max(senders, key=lambda sender: len(reached(sender)))
    served = reached(source)
    if receivers is None:
        if not served:
            raise Infeasible(f"in {network.name}, no path leads from {source} to another host")
        number = min(most_receivers or _MOST_RECEIVERS, len(served))
        receivers = [served[(index + 1) * len(served) // number - 1] for index in range(number)]
    request = Request(source, tuple(receivers), rate or 1, unit_mbps or LEAST_MBPS)
    check_request(replace(network, nodes=(*network.nodes, *hosts)), request)
    if cut_off := [receiver for receiver in receivers if receiver not in served]:
        raise Infeasible(f"in {network.name}, no path leads from {source} to {listed(cut_off)}")
    scenario = TopoScenario(network, request, hosts=topo.hosts, options=topo.options)
    rate = rate or min(MAX_RATE, max(1, scenario.best_rate(request.unit_mbps)))
    return replace(scenario, request=replace(request, rate=rate))


def _reach_graph(topo: TopoNetwork) -> "nx.DiGraph[object]":
    """Return the ways that a stream can take. Each node has a sending and a receiving end, as no host forwards."""
    graph: nx.DiGraph[object] = nx.DiGraph(link.id[:2] for link in topo.network.links)
    for switch in topo.network.nodes:
        graph.add_edges_from([((switch, "sends"), switch), (switch, (switch, "receives"))])
    for host in topo.hosts:
        graph.add_node((host.name, "sends"))
        graph.add_edges_from(((host.name, "sends"), each.node) for each in host.access if each.up.usable)
        graph.add_edges_from((each.node, (host.name, "receives")) for each in host.access if each.down.usable)
    return graph
