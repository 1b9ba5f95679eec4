"""A request in Mbit/s, and the plans that carry it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain

from optimizer.model.plan import Plan
from topologies import LinkId, Request


@dataclass(frozen=True)
class Demand:
    """Deliver `mbps` of IP packets from the source to every receiver. None asks for the most that all can get.

    `forward_only` and `protect` are those of a `Request`. `needs_relays` is for loss recovery, which rules out a plain
    tree and makes each frame longer.
    """

    source: str
    receivers: tuple[str, ...]
    mbps: float | None
    forward_only: frozenset[str] = frozenset()
    protect: int = 0
    needs_relays: bool = False

    def request(self, rate: int, unit_mbps: float) -> Request:
        """The request for this many unit flows between the same nodes."""
        return Request(self.source, self.receivers, rate, unit_mbps, self.forward_only, self.protect)


@dataclass(frozen=True)
class Share:
    """One lane of the encoder. Each link of the plan carries `unit_mbps`, counted in whole Ethernet frames."""

    plan: Plan
    unit_mbps: float


@dataclass(frozen=True)
class Allocation:
    """Shares that fit the network together, and carry `mbps` of IP packets to every receiver.

    In a plan, each further unit on a wide link has a fresh key, and `copies` gives its real link. `plain` means one
    tree that needs no relay. If there is one share, `front` has its plan and the alternatives with the same unit.
    """

    shares: tuple[Share, ...]
    copies: Mapping[LinkId, LinkId]
    mbps: float
    plain: bool
    front: tuple[Plan, ...]

    def loads_mbps(self) -> dict[LinkId, float]:
        """What all shares together put on each real link that they use."""
        loads: dict[LinkId, float] = {}
        for share in self.shares:
            for link, units in units_by_link(share.plan, self.copies).items():
                loads[link] = loads.get(link, 0.0) + units * share.unit_mbps
        return loads


def used_links(plan: Plan) -> list[LinkId]:
    """The plan's links, in the order in which its paths first use them."""
    return list(dict.fromkeys(chain.from_iterable(chain.from_iterable(plan.paths.values()))))


def units_by_link(plan: Plan, copies: Mapping[LinkId, LinkId]) -> Counter[LinkId]:
    """Count the plan's units on each real link."""
    return Counter(copies.get(link, link) for link in used_links(plan))
