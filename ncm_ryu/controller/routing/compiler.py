"""Turns plans and their codes into switch rules and relay recipes."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ncm_ryu.controller.devices.relays import Recipes
from ncm_ryu.controller.model.rules import IPV4, UDP, Match, Port, Priority, Rule, Rules, rule
from ncm_ryu.controller.model.view import Cable, Endpoint, Fact, View
from ncm_ryu.controller.routing.planning import Layer
from ncm_ryu.controller.routing.timeouts import link_timing, receiver_timing, span
from ncm_ryu.relay.checks import MAX_HOLD_MS
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Recipe, Stream
from ncm_ryu.relay.wire import DATA_ETHERTYPE, header_bytes, stream_mac
from optimizer.model.plan import feeders
from topologies import Infeasible, LinkId

FULL_PACKET = 1500
_CODED = ("eth_type", DATA_ETHERTYPE)


@dataclass(frozen=True)
class Audience:
    """Whose datagrams go to whom."""

    session: int
    group: str
    source: Endpoint
    receivers: tuple[Endpoint, ...]


@dataclass(frozen=True)
class Deployment:
    """Everything that one version of a multicast session puts on the network.

    `drain_ms` bounds how long its last datagram stays under way.
    """

    version: int = 0
    rules: Rules = field(default_factory=dict)
    recipes: Recipes = field(default_factory=dict)
    reserved_mbps: Mapping[Cable, float] = field(default_factory=dict)
    max_packet: int = FULL_PACKET
    drain_ms: float = 0.0
    needs: frozenset[Fact] = frozenset()

    @property
    def streams(self) -> frozenset[object]:
        """What the plan version stands for: each stream's content and way."""
        coders = (recipe for found in self.recipes.values() for recipe in found if not isinstance(recipe, Decode))
        ways = ((dpid, rule) for dpid, found in self.rules.items() for rule in found if _CODED in rule.match)
        return frozenset((*coders, *ways))


def compile_tree(view: View, audience: Audience, layers: Sequence[Layer], version: int) -> Deployment:
    """Ordinary multicast: one rule in each switch of the tree, and no relay. `layers` is empty or the tree."""
    draft = _Draft(view, audience, version)
    for layer in layers:
        for link, before in feeders(layer.plan).items():
            tail = view.links[link].cable.tail
            entry = view.links[before[0]].cable.head if before else audience.source.port
            if tail and entry:
                draft.connect(entry, draft.plain, tail)
        for receiver in audience.receivers:
            if receiver.port and receiver.node in layer.plan.paths:
                last = layer.plan.paths[receiver.node][0][-1]
                draft.connect(draft.arrival_port(last), draft.plain, receiver.port)
    return draft.finish(layers)


def compile_coded(view: View, audience: Audience, layers: Sequence[Layer], version: int) -> Deployment:
    """Streams from the source's relay, through a relay for each coding link, to the receivers' relays."""
    draft = _Draft(view, audience, version)
    if not layers:
        return draft.finish(layers)
    source, streams = audience.source, itertools.count()
    lanes = tuple(_add_layer(draft, layer, streams) for layer in layers)
    max_packet = _max_packet(view, layers, source.node)
    draft.cook(source.node, Encode(audience.session, version, source.address, audience.group, lanes, max_packet))
    if source.port:
        draft.connect(source.port, draft.plain, draft.relay_port(source.node))
    mbps = sum(layer.mbps for layer in layers)
    for node, timing in receiver_timing(view, layers).items():
        if timing.latest_ms > MAX_HOLD_MS:
            raise Infeasible(
                f"the way to {node} takes {timing.latest_ms / 1000:.0f} s, and relays wait at most "
                f"{MAX_HOLD_MS / 1000:g} s; check that the links' delays are in ms"
            )
        draft.cook(node, Decode(audience.session, source.address, audience.group, timing.hold_ms, mbps))
    for receiver in audience.receivers:
        if receiver.port and receiver.node != source.node:
            draft.connect(draft.relay_port(receiver.node), draft.plain, receiver.port)
    return draft.finish(layers, max_packet)


class _Draft:
    """Collects outputs and recipes. Every rule matches its ingress port, so no other port can inject."""

    def __init__(self, view: View, audience: Audience, version: int) -> None:
        self.view, self.session, self.version = view, audience.session, version
        source = audience.source
        self.plain: Match = (
            ("eth_type", IPV4),
            ("ip_proto", UDP),
            ("ipv4_src", source.address),
            ("ipv4_dst", audience.group),
        )
        self._outputs: defaultdict[tuple[Port, Match], set[int]] = defaultdict(set)
        self._recipes: defaultdict[str, list[Recipe]] = defaultdict(list)
        hosts = (source, *audience.receivers) if audience.receivers else ()
        self._needs: set[Fact] = {host.fact for host in hosts}
        for receiver in audience.receivers:
            beside_source = receiver.node == source.node and receiver.port != source.port
            if source.port and receiver.port and beside_source:
                self.connect(source.port, self.plain, receiver.port)

    def coded(self, stream: int) -> Match:
        return _CODED, ("eth_dst", stream_mac(self.session, self.version, stream))

    def relay_port(self, node: str) -> Port:
        port = self.view.stations[node].port
        assert port, "only a switch's relay has a port"
        return port

    def arrival_port(self, link: LinkId) -> Port:
        port = self.view.links[link].cable.head
        assert port, "hosts do not forward"
        return port

    def connect(self, entry: Port, match: Match, output: Port) -> None:
        self._outputs[entry, match].add(output.number)

    def cook(self, node: str, recipe: Recipe) -> None:
        self._recipes[self.view.stations[node].name].append(recipe)
        self._needs.add(self.view.stations[node].fact)

    def finish(self, layers: Sequence[Layer], max_packet: int = FULL_PACKET) -> Deployment:
        rules: defaultdict[int, list[Rule]] = defaultdict(list)
        for (entry, match), outputs in self._outputs.items():
            rules[entry.dpid].append(rule(Priority.STREAM, outputs, in_port=entry.number, **dict(match)))
        reserved: defaultdict[Cable, float] = defaultdict(float)
        for layer in layers:
            for link in feeders(layer.plan):
                reserved[self.view.links[link].cable] += layer.mbps
        return Deployment(
            self.version,
            {dpid: tuple(found) for dpid, found in rules.items()},
            {name: tuple(found) for name, found in self._recipes.items()},
            dict(reserved),
            max_packet,
            max((timing.latest_ms for timing in receiver_timing(self.view, layers).values()), default=0.0),
            frozenset((*self._needs, *reserved)),
        )


def _add_layer(draft: _Draft, layer: Layer, numbers: Iterator[int]) -> Lane:
    """A stream starts on each source link and coding link, and keeps its number while it is forwarded."""
    stream: dict[LinkId, int] = {}
    from_source, timing = [], link_timing(draft.view, layer)

    def hand_to_relay(link: LinkId) -> None:
        draft.connect(draft.arrival_port(link), draft.coded(stream[link]), draft.relay_port(link.head))

    for link, before in feeders(layer.plan).items():
        placed = draft.view.links[link]
        stream[link] = stream[before[0]] if len(before) == 1 else next(numbers)
        if not before:
            from_source.append(Stream(stream[link], layer.code.vectors[link], placed.host_link))
        elif len(before) > 1:
            factors = layer.code.coefficients[link]
            # A protected code counts on the relay hearing every feeder; see `optimizer.coding.protection.failures`.
            mixed = {
                feeder: by
                for feeder, by in factors.items()
                if layer.plan.protect or (by and any(layer.code.vectors[feeder]))
            }
            for feeder in mixed:
                hand_to_relay(feeder)
            inputs = _by_stream({feeder: (stream[feeder], factor) for feeder, factor in mixed.items()})
            hold_ms = span(timing[feeder] for feeder in before).hold_ms
            mix = Mix(draft.session, draft.version, stream[link], inputs, hold_ms, layer.mbps)
            if inputs:
                draft.cook(link.tail, mix)
        if placed.cable.tail:
            entry = draft.arrival_port(before[0]) if len(before) == 1 else draft.relay_port(link.tail)
            draft.connect(entry, draft.coded(stream[link]), placed.cable.tail)
    for paths in layer.plan.paths.values():
        for path in paths:
            if draft.view.links[path[-1]].cable.head:
                hand_to_relay(path[-1])
    return Lane(layer.mbps, tuple(from_source))


def _by_stream(terms: Mapping[LinkId, tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Two feeders may bring the same stream; their coefficients then add up, which in GF(2^8) is XOR."""
    total: defaultdict[int, int] = defaultdict(int)
    for stream, factor in terms.values():
        total[stream] ^= factor
    return tuple(sorted((stream, factor) for stream, factor in total.items() if factor))


def _max_packet(view: View, layers: Sequence[Layer], source: str) -> int:
    """The longest IP packet whose coded frames fit every link and relay on their way."""
    mtus = [view.stations[source].mtu]
    for layer in layers:
        mtus += [view.links[link].mtu for link in layer.code.vectors]
        mtus += [view.stations[link.tail].mtu for link in layer.code.coefficients]
        mtus += [view.stations[node].mtu for node in layer.plan.paths]
    rate = len(next(iter(layers[0].code.vectors.values())))
    return min(FULL_PACKET, min(mtus) - header_bytes(rate))
