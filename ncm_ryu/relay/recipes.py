"""Recipes: the coding rules that the controller gives a relay.

A `link` is an index into the relay's own interfaces; beside a switch it is always 0. One relay starts for each
switch, so the relay's modules import no heavy library.
"""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Stream:
    """One output of an encoder: it combines each generation's packets by `vector`, and sends that on `link`."""

    stream: int
    vector: tuple[int, ...]
    link: int = 0


@dataclass(frozen=True, slots=True)
class Lane:
    """A rate-limited subflow of an encoder. Each generation is given to one lane, and is sent on all its streams.

    A coded plan has one lane. Time-shared trees have a lane for each tree, with vector (1,). `mbps` is the rate
    that each stream may use on a link, counting whole Ethernet frames.
    """

    mbps: float
    streams: tuple[Stream, ...]


@dataclass(frozen=True, slots=True)
class Encode:
    """Encode the IP packets from `source` to `group` into streams, dropping any above `max_packet` bytes.

    Here and in `Decode`, the addresses are both IPv4 or both IPv6, written as `ipaddress` writes them.

    `format` is that of the coded frames. Format 1 has one packet in each symbol. Format 2 packs small packets together
    and cuts large ones, so that no frame carries more than `mtu` bytes. With `recovery`, it leaves room in each frame,
    and in each lane's rate, for the header that `Repair` adds.
    """

    session: int
    version: int
    source: str
    group: str
    lanes: tuple[Lane, ...]
    max_packet: int = 1500
    format: int = 1
    mtu: int = 1500
    recovery: bool = False


@dataclass(frozen=True, slots=True)
class Mix:
    """Recode: produce a coding link's `stream` as a linear combination of its input streams, called feeders.

    `inputs` pairs each feeder's stream number with its coefficient. If a feeder is still missing `hold_ms` after a
    generation's first frame, the combination of the others is sent. `in_order` says that each feeder brings its
    generations in order, so that one which has brought a later generation need not be waited for.

    Unless `early_ms` is 0, what has come leaves as an early part of the mix once a feeder is that much later than
    usual, and the rest follows. Every relay that takes the stream must know such parts.
    """

    session: int
    version: int
    stream: int
    inputs: tuple[tuple[int, int], ...]
    hold_ms: float
    unit_mbps: float
    in_order: bool = False
    early_ms: float = 0.0


@dataclass(frozen=True, slots=True)
class Decode:
    """Decode frames of any plan version, and deliver the multicast session's datagrams in order, each once.

    A missing datagram delays the later ones for at most `hold_ms`. `inputs` may list every stream that reaches the
    decoder, as a plan version and a stream number, if each brings its generations in order. The decoder then gives a
    gap up as soon as all of them have passed it.
    """

    session: int
    source: str
    group: str
    hold_ms: float
    unit_mbps: float
    inputs: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, slots=True)
class Repair:
    """Start a segment: send `stream` on `link` with sequence numbers, and add repair frames for the next relays.

    The stream's frames are those that this relay's encoder or mixer makes, or else those that arrive on the stream
    `forwards`. A frame is worth repairing for `recovery_ms`. Repair frames never take the stream above `mbps`.

    `peers` are the ids of the next relays that send feedback. If any next relay does not, `loss` is the share of
    frames that the segment is believed to lose, and repair frames are sent for that much without being asked for.
    """

    session: int
    version: int
    stream: int
    recovery_ms: float
    mbps: float
    round_trip_ms: float
    forwards: int | None = None
    link: int = 0
    peers: tuple[int, ...] = ()
    loss: float | None = None


@dataclass(frozen=True, slots=True)
class Recover:
    """End a segment: rebuild the frames that `stream` has lost, and pass each frame on once, as soon as it is known.

    `mbps` is that of the segment's `Repair`. Unless `peer` is None, the relay sends feedback under that id on `link`,
    at no more than `feedback_mbps`.
    """

    session: int
    version: int
    stream: int
    recovery_ms: float
    mbps: float
    round_trip_ms: float
    peer: int | None = None
    link: int = 0
    feedback_mbps: float = 0.0


class SegmentCounts(NamedTuple):
    """What one `Recover` recipe has counted since it started. `sent` and `lost` include repair frames."""

    session: int
    version: int
    stream: int
    sent: int
    lost: int
    repaired: int


Recipe = Encode | Mix | Decode | Repair | Recover
