"""Adds loss recovery to a deployment: the recipes at both ends of each segment, feedback rules, and reservations.

A segment is the way of one stream from a relay, through any switches, to the next relays.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ncm_ryu.controller.model.deployment import Recovery
from ncm_ryu.controller.model.rules import match
from ncm_ryu.controller.model.view import PortPair
from ncm_ryu.controller.routing.draft import Draft
from ncm_ryu.relay.recipes import Recover, Repair
from ncm_ryu.relay.wire import DATA_ETHERTYPE, MAX_PEERS, feedback_mac
from topologies import LinkId

LEAST_HEADROOM = 0.25
"""The share of a stream's rate that is reserved for repair even on a segment that loses nothing."""
_MOST_HEADROOM = 1.0
_UNKNOWN_LOSS = 0.07
"""A segment with no feedback is taken to lose this much until its loss is configured or measured."""
_FEEDBACK_SHARE, _LEAST_FEEDBACK_MBPS = 0.04, 0.02
_SHORTEST_USEFUL_MS = 10.0
_ROUNDING_MBPS = 1e-9


@dataclass(frozen=True)
class Transport:
    """How coded streams are to be carried, and what the links allow."""

    frame_format: int = 2
    recovery_ms: float = 0.0
    free_mbps: Mapping[PortPair, float] = field(default_factory=dict)
    """What this multicast session may take of each link that is up."""
    losses: Mapping[PortPair, float] = field(default_factory=dict)
    """The loss of each link for which it is configured or measured."""
    has_detours: bool = False
    """Whether the frames must also fit the ways round their links."""


class Arrival(NamedTuple):
    """A stream of `mbps` reaches a relay over these links, the first of which leaves a relay."""

    stream: int
    way: tuple[LinkId, ...]
    mbps: float

    @property
    def node(self) -> str:
        return self.way[-1].head


@dataclass
class _Segment:
    """`ends` has one arrival for each next relay, and `peers` the ids of those that send feedback."""

    ends: list[Arrival] = field(default_factory=list)
    links: set[PortPair] = field(default_factory=set)
    peers: dict[str, int] = field(default_factory=dict)
    open_loss: float | None = None
    """The worst loss on the way to a relay that sends no feedback."""
    headroom_mbps: float = 0.0


def add_recovery(
    draft: Draft, arrivals: Iterable[Arrival], forwards: Mapping[int, int], transport: Transport
) -> Recovery:
    """`forwards` gives the incoming stream of each stream that a relay only passes on."""
    segments: defaultdict[int, _Segment] = defaultdict(_Segment)
    for arrival in sorted(arrivals):
        segment = segments[arrival.stream]
        segment.links.update(_ports(draft, arrival))
        if all(end.node != arrival.node for end in segment.ends):
            segment.ends.append(arrival)
    for segment in segments.values():
        _choose_feedback(draft, segment, transport)
    _reserve_headroom(draft, list(segments.values()), transport)
    for stream, segment in segments.items():
        _add_recipes(draft, segment, forwards.get(stream), transport.recovery_ms)
    ends = [end for segment in segments.values() for end in segment.ends]
    _warn_if_too_short(draft, ends, transport.recovery_ms)
    used = {ports for segment in segments.values() for ports in segment.links}
    return Recovery(
        {(draft.view.relays[end.node].name, end.stream): _ports(draft, end) for end in ends},
        {ports: transport.losses.get(ports) for ports in used},
    )


def _ports(draft: Draft, arrival: Arrival) -> tuple[PortPair, ...]:
    return tuple(draft.view.links[link].ports for link in arrival.way)


def _round_trip_ms(draft: Draft, arrival: Arrival) -> float:
    """The way back is taken to be as long as the way there."""
    return 2 * sum(draft.view.links[link].link.delay_ms for link in arrival.way)


def _feedback_mbps(arrival: Arrival) -> float:
    return max(_LEAST_FEEDBACK_MBPS, _FEEDBACK_SHARE * arrival.mbps)


def _choose_feedback(draft: Draft, segment: _Segment, transport: Transport) -> None:
    """Give feedback to each end whose way back has room for it, and work out how much repair the segment may need."""
    headroom = LEAST_HEADROOM
    for end in segment.ends:
        there = _ports(draft, end)
        back, mbps = [PortPair(ports.head, ports.tail) for ports in there], _feedback_mbps(end)
        known = [transport.losses[ports] for ports in there if ports in transport.losses]
        loss = 1 - math.prod(1 - each for each in known)
        has_room = all(
            draft.reserved_mbps.get(ports, 0.0) + mbps <= transport.free_mbps.get(ports, 0.0) for ports in back
        )
        if has_room and len(segment.peers) < MAX_PEERS:
            segment.peers[end.node] = len(segment.peers)
            for ports in back:
                draft.reserved_mbps[ports] += mbps
            _add_feedback_rules(draft, end)
        else:
            loss = loss if len(known) == len(there) else max(loss, _UNKNOWN_LOSS)
            segment.open_loss = max(segment.open_loss or 0.0, round(loss, 4))
        headroom = max(headroom, LEAST_HEADROOM + 5 * loss)  # A burst must be repaired far faster than the mean loss.
    segment.headroom_mbps = min(headroom, _MOST_HEADROOM) * segment.ends[0].mbps


def _add_feedback_rules(draft: Draft, end: Arrival) -> None:
    """Feedback retraces the stream's way, from the relay at its end to the one at its start."""
    fields = match(eth_type=DATA_ETHERTYPE, eth_dst=feedback_mac(draft.session, draft.version, end.stream))
    there = _ports(draft, end)
    if there[-1].head:
        draft.connect(draft.relay_port(end.node), fields, there[-1].head)
    for index, ports in enumerate(there):
        if ports.tail:
            onward = draft.arrival_port(end.way[index - 1]) if index else draft.relay_port(end.way[0].tail)
            draft.connect(ports.tail, fields, onward)


def _reserve_headroom(draft: Draft, segments: list[_Segment], transport: Transport) -> None:
    """Where a link lacks room for all the repair that its segments may need, they share what it has."""
    wanted_mbps: defaultdict[PortPair, float] = defaultdict(float)
    for segment in segments:
        for ports in segment.links:
            wanted_mbps[ports] += segment.headroom_mbps
    left_mbps = {ports: transport.free_mbps.get(ports, 0.0) - draft.reserved_mbps[ports] for ports in wanted_mbps}
    shares = {
        ports: min(1.0, max(0.0, left_mbps[ports] - _ROUNDING_MBPS) / mbps) for ports, mbps in wanted_mbps.items()
    }
    tight = []
    for segment in segments:
        share = min(shares[ports] for ports in segment.links)
        segment.headroom_mbps *= share
        for ports in segment.links:
            draft.reserved_mbps[ports] += segment.headroom_mbps
        if share < 0.99:
            tight += [link for end in segment.ends for link in end.way if shares[draft.view.links[link].ports] == share]
    if tight:
        draft.warnings.append(
            f"link {tight[0]} lacks room for all the repair traffic, which must then fit into what the source "
            "leaves unused; send below the planned rate, or ask for less"
        )


def _add_recipes(draft: Draft, segment: _Segment, forwards: int | None, recovery_ms: float) -> None:
    first, links = segment.ends[0], draft.view.links
    names, mbps = (draft.session, draft.version, first.stream), first.mbps + segment.headroom_mbps
    longest_ms = max(_round_trip_ms(draft, end) for end in segment.ends)
    start = links[first.way[0]]
    link = 0 if start.ports.tail else start.host_link
    peers = tuple(segment.peers.values())
    draft.add_recipe(
        first.way[0].tail, Repair(*names, recovery_ms, mbps, longest_ms, forwards, link, peers, segment.open_loss)
    )
    for end in segment.ends:
        peer, last = segment.peers.get(end.node), links[end.way[-1]]
        link, feedback_mbps = 0 if last.ports.head else last.host_link, 0.0 if peer is None else _feedback_mbps(end)
        draft.add_recipe(
            end.node, Recover(*names, recovery_ms, mbps, _round_trip_ms(draft, end), peer, link, feedback_mbps)
        )


def _warn_if_too_short(draft: Draft, ends: list[Arrival], recovery_ms: float) -> None:
    longest = max(ends, key=lambda end: _round_trip_ms(draft, end))
    needed_ms = _round_trip_ms(draft, longest) + _SHORTEST_USEFUL_MS
    if recovery_ms < needed_ms:
        draft.warnings.append(
            f"recovery_ms {recovery_ms:g} is too short to help much: asking for a frame again between "
            f"{longest.way[0].tail} and {longest.node} takes about {needed_ms:.0f} ms; allow several times that"
        )
