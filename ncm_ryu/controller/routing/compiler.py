"""Turns plans and their codes into switch rules and relay recipes. Every function is pure."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ncm_ryu.controller.model.deployment import FULL_PACKET, Deployment, Subflow
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.view import Endpoint, View
from ncm_ryu.controller.routing.detours import detour_mtu
from ncm_ryu.controller.routing.draft import Draft
from ncm_ryu.controller.routing.recovery import Arrival, Transport, add_recovery
from ncm_ryu.controller.routing.timeouts import EARLY_MS, link_timing, receiver_timing, span
from ncm_ryu.relay.checks import MAX_HOLD_MS
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Stream
from ncm_ryu.relay.wire import EARLY_PARTS, MAX_VERSION, MIN_MTU, header_bytes
from optimizer.model.plan import feeders
from topologies import Infeasible, LinkId


def compile_session(
    view: View,
    session: Session,
    receivers: Sequence[Endpoint],
    subflows: Sequence[Subflow],
    transport: Transport | None,
) -> Deployment:
    """Return the deployment that would follow the session's current one. With no `transport`, it is a plain tree.

    It keeps the version number if the coded streams stay the same, as when a second host joins at one switch.
    """

    def compile_as(version: int) -> Deployment:
        draft = Draft(view, session, receivers, subflows, version)
        return _CodedStreams(draft, transport).compile() if transport and subflows else _compile_tree(draft)

    current = session.current.deployment
    same = compile_as(current.version)
    if not current.streams or same.streams == current.streams:
        return same
    return compile_as((current.version + 1) % (MAX_VERSION + 1))


def _compile_tree(draft: Draft) -> Deployment:
    """Ordinary multicast has one rule in each switch of the tree, and no relay. There is at most one subflow."""
    view = draft.view
    for subflow in draft.subflows:
        for link, before in feeders(subflow.plan).items():
            tail = view.links[link].ports.tail
            entry = view.links[before[0]].ports.head if before else draft.source.port
            if tail and entry:
                draft.connect(entry, draft.plain, tail)
        for receiver in draft.receivers:
            if receiver.port and receiver.node in subflow.plan.paths:
                last = subflow.plan.paths[receiver.node][0][-1]
                draft.connect(draft.arrival_port(last), draft.plain, receiver.port)
    timings = receiver_timing(view, draft.subflows).values()
    return replace(draft.finish(), drain_ms=max((timing.latest_ms for timing in timings), default=0.0))


class _CodedStreams:
    """Streams run from the source's relay, through a relay for each coding link, to the receivers' relays.

    With loss recovery, they also pass through every other relay on their way.
    """

    def __init__(self, draft: Draft, transport: Transport) -> None:
        self._draft, self._view, self._transport = draft, draft.view, transport
        self._numbers: Iterator[int] = itertools.count()
        self._arrivals: set[Arrival] = set()
        self._forwards: dict[int, int] = {}
        needed = {draft.source.node}
        for subflow in draft.subflows:
            needed.update(subflow.plan.paths, (link.tail for link in subflow.code.coefficients))
        older = sorted(node for node in needed if not self._knows_format_2(node))
        self._format = 1 if older else transport.frame_format
        relays = (self._view.relays[node] for node in needed)
        self._knows_parts = self._format == 2 and all(EARLY_PARTS in relay.features for relay in relays)
        self._recovery_ms = transport.recovery_ms if self._format == 2 else 0.0
        if transport.recovery_ms and not self._recovery_ms:
            cause = f"the relay of {older[0]} is of an older release" if older else "frame_format is 1"
            draft.warnings.append(f"lost frames are not repaired, because {cause}")

    def compile(self) -> Deployment:
        draft, source = self._draft, self._draft.source
        lanes = tuple(map(self._add_subflow, draft.subflows))
        encode = self._encode(lanes)
        draft.add_recipe(source.node, encode)
        if source.port:
            draft.connect(source.port, draft.plain, draft.relay_port(source.node))
        drain_ms = self._add_decoders()
        for receiver in draft.receivers:
            if receiver.port and receiver.node != source.node:
                draft.connect(draft.relay_port(receiver.node), draft.plain, receiver.port)
        recovery = add_recovery(draft, self._arrivals, self._forwards, self._transport) if self._recovery_ms else None
        return replace(draft.finish(), max_packet=encode.max_packet, drain_ms=drain_ms, recovery=recovery)

    def _knows_format_2(self, node: str) -> bool:
        return node in self._view.relays and 2 in self._view.relays[node].formats

    def _keeps_order(self, streams: Sequence[int]) -> bool:
        """Repaired frames come late, and so does a second copy of a stream that takes another way."""
        return self._format == 2 and not self._recovery_ms and len(set(streams)) == len(streams)

    def _add_subflow(self, subflow: Subflow) -> Lane:
        """Add a subflow's rules and recoding recipes, and return what the source's relay sends for it.

        A stream starts on each link that leaves a relay, and keeps its number while switches forward it.
        """
        draft, timing = self._draft, link_timing(self._view, subflow, self._recovery_ms)
        stream: dict[LinkId, int] = {}
        way: dict[LinkId, tuple[LinkId, ...]] = {}
        from_source = []

        def hand_to_relay(link: LinkId) -> None:
            self._arrivals.add(Arrival(stream[link], way[link], subflow.mbps))
            if self._view.links[link].ports.head:
                draft.connect(draft.arrival_port(link), draft.coded(stream[link]), draft.relay_port(link.head))

        for link, before in feeders(subflow.plan).items():
            mapped = self._view.links[link]
            switched = len(before) == 1 and not (self._recovery_ms and self._knows_format_2(link.tail))
            stream[link] = stream[before[0]] if switched else next(self._numbers)
            way[link] = (*way[before[0]], link) if switched else (link,)
            if not before:
                from_source.append(Stream(stream[link], subflow.code.vectors[link], mapped.host_link))
            elif len(before) > 1:
                factors = _mixed_feeders(subflow, link)
                for feeder in factors:
                    hand_to_relay(feeder)
                inputs = _by_stream({feeder: (stream[feeder], factor) for feeder, factor in factors.items()})
                hold_ms = span(timing[feeder] for feeder in before).hold_ms
                in_order = self._keeps_order([stream[feeder] for feeder in factors])
                if inputs:
                    mix = Mix(draft.session, draft.version, stream[link], inputs, hold_ms, subflow.mbps, in_order)
                    is_early = subflow.plan.protect and self._knows_parts
                    draft.add_recipe(link.tail, replace(mix, early_ms=EARLY_MS) if is_early else mix)
            elif not switched:
                hand_to_relay(before[0])
                self._forwards[stream[link]] = stream[before[0]]
            if mapped.ports.tail:
                entry = draft.arrival_port(before[0]) if switched else draft.relay_port(link.tail)
                draft.connect(entry, draft.coded(stream[link]), mapped.ports.tail)
        for paths in subflow.plan.paths.values():
            for path in paths:
                hand_to_relay(path[-1])
        return Lane(subflow.mbps, tuple(from_source))

    def _encode(self, lanes: tuple[Lane, ...]) -> Encode:
        """Format 2 cuts packets to the smallest MTU on the way. Format 1 must refuse those that do not fit."""
        draft, view = self._draft, self._view
        mtus = [view.relays[draft.source.node].mtu]
        for arrival in self._arrivals:
            mtus += [view.relays[arrival.node].mtu, *(view.links[link].mtu for link in arrival.way)]
        encode = Encode(draft.session, draft.version, draft.source.address, draft.group, lanes)
        if self._format == 1:
            rate = max(len(lane.streams[0].vector) for lane in lanes)
            return replace(encode, max_packet=min(FULL_PACKET, min(mtus) - header_bytes(rate)))
        if min(mtus) < MIN_MTU:
            raise Infeasible(f"a relay on the way has an MTU of {min(mtus)}; it needs at least {MIN_MTU}")
        if self._transport.has_detours and not any(subflow.plan.protect for subflow in draft.subflows):
            mtus.append(detour_mtu(view, draft.reserved_mbps, min(mtus)))
        return replace(encode, format=2, mtu=min(mtus), recovery=bool(self._recovery_ms))

    def _add_decoders(self) -> float:
        """Return how long a datagram can be on its way."""
        draft, subflows = self._draft, self._draft.subflows
        timings = receiver_timing(self._view, subflows, self._recovery_ms)
        streams_at = defaultdict(list)
        for arrival in self._arrivals:
            streams_at[arrival.node].append(arrival.stream)
        has_mixer = any(subflow.code.coefficients for subflow in subflows)
        for node, timing in timings.items():
            if timing.latest_ms > MAX_HOLD_MS:
                raise Infeasible(
                    f"the way to {node} takes {timing.latest_ms / 1000:.0f} s, and relays wait at most "
                    f"{MAX_HOLD_MS / 1000:g} s; check that the links' delays are in ms"
                )
            streams = sorted(streams_at[node])
            # On a single path, a gap can only be a loss, so nothing but its repair is waited for.
            hold_ms = self._recovery_ms if self._recovery_ms and len(streams) == 1 and not has_mixer else timing.hold_ms
            inputs = tuple((draft.version, stream) for stream in streams) if self._keeps_order(streams) else ()
            mbps = sum(subflow.mbps for subflow in subflows)
            draft.add_recipe(node, Decode(draft.session, draft.source.address, draft.group, hold_ms, mbps, inputs))
        return max(timing.latest_ms for timing in timings.values())


def _mixed_feeders(subflow: Subflow, link: LinkId) -> dict[LinkId, int]:
    """A coding link's coefficient for each feeder that adds something.

    A protected code counts on the relay hearing every feeder; see `optimizer.coding.protection.failures`.
    """
    return {
        feeder: factor
        for feeder, factor in subflow.code.coefficients[link].items()
        if subflow.plan.protect or (factor and any(subflow.code.vectors[feeder]))
    }


def _by_stream(terms: Mapping[LinkId, tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Return each input stream's coefficient. Those of two feeders with one stream add up, which is XOR in GF(2^8)."""
    total: defaultdict[int, int] = defaultdict(int)
    for stream, factor in terms.values():
        total[stream] ^= factor
    return tuple(sorted((stream, factor) for stream, factor in total.items() if factor))
