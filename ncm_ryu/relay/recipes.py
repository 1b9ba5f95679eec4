"""Recipes: the coding rules that the controller gives a relay.

A `link` is an index into the relay's own interfaces; beside a switch it is always 0. One relay starts for each
switch, so the relay's modules import no heavy library.
"""

from dataclasses import dataclass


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
    """

    session: int
    version: int
    source: str
    group: str
    lanes: tuple[Lane, ...]
    max_packet: int = 1500


@dataclass(frozen=True, slots=True)
class Mix:
    """Recode: produce a coding link's `stream` as a linear combination of its input streams, called feeders.

    `inputs` pairs each feeder's stream number with its coefficient. If a feeder is still missing `hold_ms` after a
    generation's first frame, the combination of the others is sent.
    """

    session: int
    version: int
    stream: int
    inputs: tuple[tuple[int, int], ...]
    hold_ms: float
    unit_mbps: float


@dataclass(frozen=True, slots=True)
class Decode:
    """Decode frames of any plan version, and deliver the multicast session's datagrams in order, each once.

    A missing datagram delays the later ones for at most `hold_ms`.
    """

    session: int
    source: str
    group: str
    hold_ms: float
    unit_mbps: float


Recipe = Encode | Mix | Decode
