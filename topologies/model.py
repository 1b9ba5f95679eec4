"""The network and the request, as section 2 of the paper defines them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

DEFAULT_UNIT_MBPS = 10.0
DEFAULT_CAPACITY_MBPS = 1000.0
_ROUNDING_MBPS = 1e-9

Protection = int | Literal["node"]
"""What a stream must survive: with 0 nothing, with 1 the loss of any one link, with "node" also that of a node."""


class LinkId(NamedTuple):
    """Names a link; `key` tells parallel links apart."""

    tail: str
    head: str
    key: int = 0

    def __str__(self) -> str:
        return f"{self.tail}→{self.head}" + (f"#{self.key}" if self.key else "")


@dataclass(frozen=True, slots=True)
class Link:
    """A one-way link."""

    tail: str
    head: str
    key: int = 0
    cost: float = 1.0
    delay_ms: float = 1.0
    capacity_mbps: float = DEFAULT_CAPACITY_MBPS
    load_mbps: float = 0.0
    loss: float = 0.0
    """The share of its frames that the link loses, from 0 to below 1."""

    @property
    def id(self) -> LinkId:
        return LinkId(self.tail, self.head, self.key)

    def has_room(self, flow_mbps: float) -> bool:
        """Whether the capacity is enough for the present load and this flow (Eq. 4)."""
        return self.load_mbps + flow_mbps <= self.capacity_mbps + _ROUNDING_MBPS


@dataclass(frozen=True, slots=True)
class Request:
    """Deliver `rate` unit flows from the source to every receiver.

    No coding link may start at a node of `forward_only`: such a switch has no relay.
    With `protect` 1, the rate must survive the loss of any one link. With "node", it must also survive the loss of any
    one switch or relay that the paths can avoid.
    """

    source: str
    receivers: tuple[str, ...]
    rate: int
    unit_mbps: float = DEFAULT_UNIT_MBPS
    forward_only: frozenset[str] = frozenset()
    protect: Protection = 0

    @property
    def path_count(self) -> int:
        """The link-disjoint paths that each receiver needs."""
        return self.rate + bool(self.protect)


@dataclass(frozen=True)
class Network:
    """A directed multigraph. `request` is the default that a file or a built-in network brings."""

    name: str
    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    request: Request | None = None
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Longitude and latitude, for the nodes that have them."""
    terminals: tuple[str, tuple[str, ...]] | None = None
    """The source and the receivers of a file that names them but no rate, and so has no `request`."""
    ids: Mapping[str, str] = field(default_factory=dict)
    """The id in the file, for each node whose name differs from it."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """The label in the file, for each node that could not be named by it, as when two nodes share one."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the reader filled in, guessed or dropped."""
