"""The results of planning: the paths and codes that were chosen, and the device state that carries them out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ncm_ryu.controller.model.detour import Hop, as_hop
from ncm_ryu.controller.model.rules import Port, Rule, Rules
from ncm_ryu.controller.model.view import PortPair, Resource
from ncm_ryu.relay.recipes import Encode, Mix, Recipe
from ncm_ryu.relay.wire import CORE_MTU, DATA_ETHERTYPE, header_bytes
from optimizer.coding.code import Code
from optimizer.model.plan import Plan, Point, weak_points
from topologies import LinkId
from topologies.model import Protection

FULL_PACKET = 1500
"""The longest IP packet that an ordinary Ethernet link carries."""
JITTER_MS = 120.0
"""The room in a relay's timeouts for queues, scheduling, and delays that nobody described."""

Recipes = Mapping[str, tuple[Recipe, ...]]
"""Recipes by relay name."""


@dataclass(frozen=True)
class Subflow:
    """A part of a multicast session's traffic: a plan with its code, which takes `mbps` on each of its links."""

    plan: Plan
    code: Code
    mbps: float


@dataclass(frozen=True)
class Routing:
    """What the search found, in terms of nodes and links.

    `subflows` holds the chosen plan, or all the time-shared trees. It is empty when no receiver is beyond the
    source's switch. `left_out` gives the reason for each node that is not served. `front` holds all the plans
    found as JSON text, which is cheap to pass between processes and to store; only `read_front` parses it.
    `unprotected` is what a protected plan would have cost with no spare path.
    """

    subflows: tuple[Subflow, ...] = ()
    front: str = "[]"
    rate: int = 0
    left_out: Mapping[str, str] = field(default_factory=dict)
    search_s: float = 0.0
    unprotected: Point | None = None
    given: bool = False
    """Whether the user chose the paths."""
    plain: bool = False
    """Whether it is one tree that carries the packets as they are, with no relay."""
    mbps: float | None = None
    """The IP rate that it carries, if it was planned in Mbit/s."""
    copies: Mapping[LinkId, LinkId] = field(default_factory=dict)
    """In such plans, each further unit on a wide link has a key of its own. This gives the real link."""

    @property
    def protect(self) -> Protection:
        return self.subflows[0].plan.protect if self.subflows else 0

    @cached_property
    def weak_points(self) -> int:
        """Under node protection, how often a switch or relay on the way carries several paths of one receiver."""
        return sum(weak_points(each.plan) for each in self.subflows) if self.protect == "node" else 0


class Recovery(NamedTuple):
    """What the controller needs to keep a deployment's loss recovery in step with the links' loss."""

    segments: Mapping[tuple[str, int], tuple[PortPair, ...]]
    """The links that a stream crosses to reach a relay, by the relay's name and the stream's number."""
    losses: Mapping[PortPair, float | None]
    """The loss that each link was taken to have, or None if that was unknown."""


@dataclass(frozen=True)
class Deployment:
    """Everything that one version of a multicast session puts on the switches and relays.

    `drain_ms` bounds how long its last datagram stays in the network. It works for as long as all its
    `dependencies` are alive.
    """

    version: int = 0
    rules: Rules = field(default_factory=dict)
    recipes: Recipes = field(default_factory=dict)
    reserved_mbps: Mapping[PortPair, float] = field(default_factory=dict)
    max_packet: int = FULL_PACKET
    drain_ms: float = 0.0
    dependencies: frozenset[Resource] = frozenset()
    entry: tuple[int, Rule] | None = field(default=None, compare=False)
    """The switch and the rule that take in the source's uncoded packets. It is needed only while installing."""
    yields: bool = False
    """It belongs to an automatic session, so `reserved_mbps` only says what it uses, and admission ignores it."""
    recovery: Recovery | None = None
    warnings: tuple[str, ...] = ()

    @property
    def frame_format(self) -> int | None:
        """The format of its coded frames, or None if it has none."""
        return next(
            (each.format for found in self.recipes.values() for each in found if isinstance(each, Encode)), None
        )

    @property
    def has_early_parts(self) -> bool:
        return any(isinstance(each, Mix) and each.early_ms for found in self.recipes.values() for each in found)

    @property
    def frame_mtu(self) -> int:
        """The MTU that its coded frames need, or 0 if it has none."""
        for encode in (each for found in self.recipes.values() for each in found if isinstance(each, Encode)):
            rate = max(len(lane.streams[0].vector) for lane in encode.lanes)
            return min(encode.mtu, CORE_MTU) if encode.format == 2 else encode.max_packet + header_bytes(rate)
        return 0

    @cached_property
    def onward(self) -> Mapping[PortPair, Hop]:
        """The next link, for each link whose far switch does nothing with its frames but pass them on to that one."""
        hops = list(filter(None, map(as_hop, self.reserved_mbps)))
        leaving, found = {hop.tail: hop for hop in hops}, {}
        for hop in hops:
            dpid, in_port = hop.head
            outputs = {port for rule in self.rules.get(dpid, ()) if rule.in_port == in_port for port in rule.ports}
            if len(outputs) == 1 and (following := leaving.get(Port(dpid, *outputs))):
                found[hop.ports] = following
        return found

    @property
    def streams(self) -> frozenset[object]:
        """The recipes and rules that make and forward coded streams. `version` changes only when these do."""
        coded = ("eth_type", DATA_ETHERTYPE)
        coders = (recipe for found in self.recipes.values() for recipe in found if isinstance(recipe, Encode | Mix))
        forwarding = ((dpid, rule) for dpid, found in self.rules.items() for rule in found if coded in rule.match)
        return frozenset((*coders, *forwarding))
