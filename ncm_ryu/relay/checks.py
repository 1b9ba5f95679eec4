"""Validates recipes before they are passed to the C code, which does no checks of its own."""

from collections.abc import Hashable, Iterable, Sequence
from ipaddress import ip_address

from ncm_ryu.relay._native import MAX_FOLLOWED, MAX_INPUTS, MAX_LANES, MAX_STREAMS
from ncm_ryu.relay.recipes import Decode, Encode, Mix, Recipe, Recover, Repair
from ncm_ryu.relay.wire import (
    FORMATS,
    MAX_PEERS,
    MAX_RATE,
    MAX_RECOVERY_MS,
    MAX_SESSION,
    MAX_STREAM,
    MAX_VERSION,
    MIN_MTU,
)
from topologies.errors import BadInput

_MIN_MBPS, _MAX_MBPS = 1e-6, 1e6
MAX_HOLD_MS = 60_000
_MIN_PACKET = 28  # An IPv4 header and a UDP header.
_MAX_MTU = 2**31 - 1


def check_recipes(recipes: Sequence[Recipe], links: int) -> None:
    """Raise BadInput unless every recipe is valid for a relay with `links` links, and no two recipes conflict."""
    for recipe in recipes:
        try:
            _check(recipe, links)
        except ValueError as error:
            raise BadInput(f"{type(recipe).__name__} of multicast session {recipe.session}: {error}") from None
    encodes = [recipe for recipe in recipes if isinstance(recipe, Encode)]
    mixes = [recipe for recipe in recipes if isinstance(recipe, Mix)]
    decodes = [recipe for recipe in recipes if isinstance(recipe, Decode)]
    try:
        _check_distinct("Encode of multicast session", (encode.session for encode in encodes))
        _check_distinct("Encode of source and group", ((encode.source, encode.group) for encode in encodes))
        _check_distinct("Mix of session, version and stream", ((m.session, m.version, m.stream) for m in mixes))
        _check_distinct("Decode of multicast session", (decode.session for decode in decodes))
        for kind in (Repair, Recover):
            streams = ((r.session, r.version, r.stream) for r in recipes if isinstance(r, kind))
            _check_distinct(f"{kind.__name__} of session, version and stream", streams)
    except ValueError as error:
        raise BadInput(str(error)) from None


def _check(recipe: Recipe, links: int) -> None:
    """Raise ValueError if a field of the recipe is out of range."""
    _check_range("session", recipe.session, 1, MAX_SESSION)
    if isinstance(recipe, Encode | Decode):
        _check_addresses(recipe.source, recipe.group)
    if isinstance(recipe, Encode | Mix):
        _check_range("version", recipe.version, 0, MAX_VERSION)
    if isinstance(recipe, Mix | Decode):
        _check_range("hold_ms", recipe.hold_ms, 0, MAX_HOLD_MS)
        _check_range("unit_mbps", recipe.unit_mbps, _MIN_MBPS, _MAX_MBPS)
    if isinstance(recipe, Encode):
        _check_encode(recipe, links)
    if isinstance(recipe, Mix):
        _check_mix(recipe)
    if isinstance(recipe, Repair | Recover):
        _check_segment(recipe, links)
    if isinstance(recipe, Decode):
        _check_decode(recipe)


def _check_addresses(source: str, group: str) -> None:
    """Addresses must be in canonical form (RFC 5952), because recipes are compared by their text."""
    for text in (source, group):
        canonical = str(ip_address(ip_address(text).packed))
        if text != canonical:
            raise ValueError(f"address {text!r} must be written as {canonical}")
    if not ip_address(group).is_multicast:
        raise ValueError(f"group {group} is not a multicast address")
    if ip_address(source).version != ip_address(group).version:
        raise ValueError(f"source {source} and group {group} must both be IPv4 or both be IPv6")


def _check_encode(encode: Encode, links: int) -> None:
    _check_range("max_packet", encode.max_packet, _MIN_PACKET, 0xFFFF)
    _check_range("format", encode.format, min(FORMATS), max(FORMATS))
    _check_range("mtu", encode.mtu, MIN_MTU if encode.format > 1 else 0, _MAX_MTU)
    if encode.recovery and encode.format == 1:
        raise ValueError("recovery needs format 2")
    _check_range("the number of lanes", len(encode.lanes), 1, MAX_LANES)
    _check_range("the number of streams", sum(len(lane.streams) for lane in encode.lanes), 1, MAX_STREAMS)
    for lane in encode.lanes:
        _check_range("mbps", lane.mbps, _MIN_MBPS, _MAX_MBPS)
        if len({len(stream.vector) for stream in lane.streams}) != 1:
            raise ValueError("a lane needs streams, all with vectors of one length")
        for stream in lane.streams:
            _check_range("stream", stream.stream, 0, MAX_STREAM)
            _check_range("link", stream.link, 0, links - 1)
            _check_range("rate", len(stream.vector), 1, MAX_RATE)
            for coefficient in stream.vector:
                _check_range("coefficient", coefficient, 0, 255)


def _check_mix(mix: Mix) -> None:
    _check_range("stream", mix.stream, 0, MAX_STREAM)
    _check_range("early_ms", mix.early_ms, 0, MAX_HOLD_MS)
    _check_range("the number of inputs", len(mix.inputs), 1, MAX_INPUTS)
    _check_distinct("stream", (mix.stream, *(stream for stream, _ in mix.inputs)))
    for stream, coefficient in mix.inputs:
        _check_range("stream", stream, 0, MAX_STREAM)
        _check_range("coefficient", coefficient, 0, 255)


def _check_decode(decode: Decode) -> None:
    _check_range("the number of inputs", len(decode.inputs), 0, MAX_FOLLOWED)
    _check_distinct("input", decode.inputs)
    for version, stream in decode.inputs:
        _check_range("version", version, 0, MAX_VERSION)
        _check_range("stream", stream, 0, MAX_STREAM)


def _check_segment(end: Repair | Recover, links: int) -> None:
    _check_range("version", end.version, 0, MAX_VERSION)
    _check_range("stream", end.stream, 0, MAX_STREAM)
    _check_range("recovery_ms", end.recovery_ms, 0, MAX_RECOVERY_MS)
    _check_range("mbps", end.mbps, _MIN_MBPS, _MAX_MBPS)
    _check_range("round_trip_ms", end.round_trip_ms, 0, MAX_HOLD_MS)
    _check_range("link", end.link, 0, links - 1)
    if isinstance(end, Recover):
        _check_range("feedback_mbps", end.feedback_mbps, 0 if end.peer is None else _MIN_MBPS, _MAX_MBPS)
        _check_range("peer", end.peer or 0, 0, MAX_PEERS - 1)
        return
    _check_range("loss", end.loss or 0, 0, 1)
    if end.forwards is not None:
        _check_range("forwards", end.forwards, 0, MAX_STREAM)
        _check_distinct("stream", (end.stream, end.forwards))
    _check_distinct("peer", end.peers)
    for peer in end.peers:
        _check_range("peer", peer, 0, MAX_PEERS - 1)


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise ValueError(f"{name} is {value}, but must be from {low} to {high}")


def _check_distinct(name: str, values: Iterable[Hashable]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"{name} {value} appears twice")
        seen.add(value)
