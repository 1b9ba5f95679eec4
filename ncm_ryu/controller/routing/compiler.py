"""Turns plans and their codes into switch rules and relay recipes. Every function is pure."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from ncm_ryu.controller.model.deployment import FULL_PACKET, Deployment, Subflow
from ncm_ryu.controller.model.rules import Match, Port, Priority, Rule, match, rule, stream_match
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.view import Endpoint, PortPair, Resource, View
from ncm_ryu.controller.routing.timeouts import link_timing, receiver_timing, span
from ncm_ryu.relay.checks import MAX_HOLD_MS
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Recipe, Stream
from ncm_ryu.relay.wire import DATA_ETHERTYPE, MAX_VERSION, header_bytes, stream_mac
from optimizer.model.plan import feeders
from topologies import Infeasible, LinkId


def compile_session(
    view: View, session: Session, receivers: Sequence[Endpoint], subflows: Sequence[Subflow], *, coded: bool
) -> Deployment:
    """Return the deployment that would follow the session's current one.

    It keeps the version number if the coded streams stay the same, as when a second host joins at one switch.
    """
    compiler, current = _compile_coded if coded else _compile_tree, session.current.deployment
    same = compiler(_Draft(view, session, receivers, current.version), subflows)
    if not current.streams or same.streams == current.streams:
        return same
    return compiler(_Draft(view, session, receivers, (current.version + 1) % (MAX_VERSION + 1)), subflows)


def _compile_tree(draft: "_Draft", subflows: Sequence[Subflow]) -> Deployment:
    """Ordinary multicast has one rule in each switch of the tree, and no relay. There is at most one subflow."""
    view = draft.view
    for subflow in subflows:
        for link, before in feeders(subflow.plan).items():
            tail = view.links[link].ports.tail
            entry = view.links[before[0]].ports.head if before else draft.source.port
            if tail and entry:
                draft.connect(entry, draft.plain, tail)
        for receiver in draft.receivers:
            if receiver.port and receiver.node in subflow.plan.paths:
                last = subflow.plan.paths[receiver.node][0][-1]
                draft.connect(draft.arrival_port(last), draft.plain, receiver.port)
    return draft.finish(subflows)


def _compile_coded(draft: "_Draft", subflows: Sequence[Subflow]) -> Deployment:
    """Streams run from the source's relay, through a relay for each coding link, to the receivers' relays."""
    view = draft.view
    if not subflows:
        return draft.finish(subflows)
    source, streams = draft.source, itertools.count()
    lanes = tuple(_add_subflow(draft, subflow, streams) for subflow in subflows)
    max_packet = _max_packet(view, subflows, source.node)
    draft.add_recipe(source.node, Encode(draft.session, draft.version, source.address, draft.group, lanes, max_packet))
    if source.port:
        draft.connect(source.port, draft.plain, draft.relay_port(source.node))
    mbps = sum(subflow.mbps for subflow in subflows)
    for node, timing in receiver_timing(view, subflows).items():
        if timing.latest_ms > MAX_HOLD_MS:
            raise Infeasible(
                f"the way to {node} takes {timing.latest_ms / 1000:.0f} s, and relays wait at most "
                f"{MAX_HOLD_MS / 1000:g} s; check that the links' delays are in ms"
            )
        draft.add_recipe(node, Decode(draft.session, source.address, draft.group, timing.hold_ms, mbps))
    for receiver in draft.receivers:
        if receiver.port and receiver.node != source.node:
            draft.connect(draft.relay_port(receiver.node), draft.plain, receiver.port)
    return draft.finish(subflows, max_packet)


class _Draft:
    """Collects outputs and recipes. Every rule matches its ingress port, so no other port can inject."""

    def __init__(self, view: View, session: Session, receivers: Sequence[Endpoint], version: int) -> None:
        source = view.endpoints[session.source]
        self.view, self.session, self.group, self.version = view, session.id, session.group, version
        self.source, self.receivers = source, receivers
        self.plain = stream_match(source.address, session.group)
        self._yields = session.automatic
        self._outputs: defaultdict[tuple[Port, Match], set[int]] = defaultdict(set)
        self._recipes: defaultdict[str, list[Recipe]] = defaultdict(list)
        hosts = (source, *receivers) if receivers else ()
        self._dependencies: set[Resource] = {host.resource for host in hosts}
        for receiver in receivers:
            beside_source = receiver.node == source.node and receiver.port != source.port
            if source.port and receiver.port and beside_source:
                self.connect(source.port, self.plain, receiver.port)

    def coded(self, stream: int) -> Match:
        return match(eth_type=DATA_ETHERTYPE, eth_dst=stream_mac(self.session, self.version, stream))

    def relay_port(self, node: str) -> Port:
        port = self.view.relays[node].port
        assert port, "only a switch's relay has a port"
        return port

    def arrival_port(self, link: LinkId) -> Port:
        port = self.view.links[link].ports.head
        assert port, "hosts do not forward"
        return port

    def connect(self, entry: Port, fields: Match, output: Port) -> None:
        self._outputs[entry, fields].add(output.number)

    def add_recipe(self, node: str, recipe: Recipe) -> None:
        self._recipes[self.view.relays[node].name].append(recipe)
        self._dependencies.add(self.view.relays[node].resource)

    def finish(self, subflows: Sequence[Subflow], max_packet: int = FULL_PACKET) -> Deployment:
        rules: defaultdict[int, list[Rule]] = defaultdict(list)
        first, entry = (self.view.access_port(self.source), self.plain), None
        # An automatic tree's rate is the same on all its links, and reading thousands of counters would be slow.
        count_all = not self._yields or bool(self._recipes)
        for (port, fields), outputs in self._outputs.items():
            is_first = (port, fields) == first
            made = rule(Priority.STREAM, outputs, fields, port.number)._replace(counted=count_all or is_first)
            rules[port.dpid].append(made)
            entry = (port.dpid, made) if is_first else entry
        reserved: defaultdict[PortPair, float] = defaultdict(float)
        for subflow in subflows:
            for link in feeders(subflow.plan):
                reserved[self.view.links[link].ports] += subflow.mbps
        return Deployment(
            self.version,
            {dpid: tuple(found) for dpid, found in rules.items()},
            {name: tuple(found) for name, found in self._recipes.items()},
            dict(reserved),
            max_packet,
            max((timing.latest_ms for timing in receiver_timing(self.view, subflows).values()), default=0.0),
            frozenset((*self._dependencies, *reserved)),
            entry,
            self._yields,
        )


def _add_subflow(draft: _Draft, subflow: Subflow, numbers: Iterator[int]) -> Lane:
    """Add a subflow's rules and recoding recipes, and return what the source's relay sends for it.

    A stream starts on each source link and on each coding link, and keeps its number while it is forwarded.
    """
    stream: dict[LinkId, int] = {}
    from_source, timing = [], link_timing(draft.view, subflow)

    def hand_to_relay(link: LinkId) -> None:
        draft.connect(draft.arrival_port(link), draft.coded(stream[link]), draft.relay_port(link.head))

    for link, before in feeders(subflow.plan).items():
        mapped = draft.view.links[link]
        stream[link] = stream[before[0]] if len(before) == 1 else next(numbers)
        if not before:
            from_source.append(Stream(stream[link], subflow.code.vectors[link], mapped.host_link))
        elif len(before) > 1:
            factors = subflow.code.coefficients[link]
            # A protected code counts on the relay hearing every feeder; see `optimizer.coding.protection.failures`.
            mixed = {
                feeder: by
                for feeder, by in factors.items()
                if subflow.plan.protect or (by and any(subflow.code.vectors[feeder]))
            }
            for feeder in mixed:
                hand_to_relay(feeder)
            inputs = _by_stream({feeder: (stream[feeder], factor) for feeder, factor in mixed.items()})
            hold_ms = span(timing[feeder] for feeder in before).hold_ms
            mix = Mix(draft.session, draft.version, stream[link], inputs, hold_ms, subflow.mbps)
            if inputs:
                draft.add_recipe(link.tail, mix)
        if mapped.ports.tail:
            entry = draft.arrival_port(before[0]) if len(before) == 1 else draft.relay_port(link.tail)
            draft.connect(entry, draft.coded(stream[link]), mapped.ports.tail)
    for paths in subflow.plan.paths.values():
        for path in paths:
            if draft.view.links[path[-1]].ports.head:
                hand_to_relay(path[-1])
    return Lane(subflow.mbps, tuple(from_source))


def _by_stream(terms: Mapping[LinkId, tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Return each input stream's coefficient. Those of two feeders with one stream add up, which is XOR in GF(2^8)."""
    total: defaultdict[int, int] = defaultdict(int)
    for stream, factor in terms.values():
        total[stream] ^= factor
    return tuple(sorted((stream, factor) for stream, factor in total.items() if factor))


def _max_packet(view: View, subflows: Sequence[Subflow], source: str) -> int:
    """The longest IP packet whose coded frames fit every link and relay on their way."""
    mtus = [view.relays[source].mtu]
    for subflow in subflows:
        mtus += [view.links[link].mtu for link in subflow.code.vectors]
        mtus += [view.relays[link.tail].mtu for link in subflow.code.coefficients]
        mtus += [view.relays[node].mtu for node in subflow.plan.paths]
    rate = len(next(iter(subflows[0].code.vectors.values())))
    return min(FULL_PACKET, min(mtus) - header_bytes(rate))
