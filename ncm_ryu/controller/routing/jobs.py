"""What a search is given: the usable network, the request and the options. Every function is pure."""

import json
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from ncm_ryu.controller.model.deployment import Routing
from ncm_ryu.controller.model.spec import Method, SessionSpec
from ncm_ryu.controller.model.view import PortPair, View
from optimizer.budget import Budget
from optimizer.model.plan import Paths, Plan, as_paths
from topologies import Network, Request

FAST_REROUTE_S = 0.02
_LEAST_USEFUL_MBPS = 0.01
_LINKS_PER_LOSS = 10
"""To a stream with loss recovery, a loss of p counts as 10 p / (1 - p) further links of average cost and delay."""


@dataclass(frozen=True)
class PlanOptions:
    """What sets one run of planning apart from another for the same request."""

    given: Paths | None = None
    """The plan to install, in place of a search."""
    best_effort: bool = False
    """Give up protection, lower the rate or leave receivers out, rather than fail."""
    fast_reroute: bool = False
    """Search only for `FAST_REROUTE_S`, because the running plan is broken."""
    keep_routing: bool = False
    """Do not search, but compile the running plan again, because only its links' loss has changed."""


@dataclass(frozen=True)
class Job:
    """All that the search needs, in terms of nodes and links."""

    network: Network
    request: Request
    method: Method
    options: PlanOptions
    newcomers: frozenset[str]
    """Receivers that have just joined. Best effort never takes anything from the others for their sake."""
    earlier: Paths
    """The tree that runs now. A new tree keeps its branches, since plain datagrams cannot be put back in order."""
    mbps: float | None = None
    """For a request in Mbit/s, its rate, which is infinite for `max`. The request's own rate and unit are then void."""
    needs_relays: bool = False
    """Whether such a request must use relays even where one plain tree would be enough."""

    def budget(self) -> Budget:
        return Budget(FAST_REROUTE_S if self.options.fast_reroute else self.method.time_limit_s)


def usable_network(
    view: View,
    spec: SessionSpec,
    source: str,
    receivers: Sequence[str],
    loads_mbps: Mapping[PortPair, float],
    losses: Mapping[PortPair, float],
) -> tuple[Network, Request]:
    """Return the links that this request may use, and the request in terms of nodes.

    Hosts do not forward, and uncoded traffic uses only a host's first link.
    """
    unit_mbps = _LEAST_USEFUL_MBPS if spec.mbps else spec.unit_mbps
    assert unit_mbps, "the controller fills in its default"
    links = tuple(
        replace(mapped.link, load_mbps=loads_mbps[mapped.ports], loss=losses.get(mapped.ports, 0.0))
        for mapped in view.links.values()
        if mapped.up
        and mapped.link.capacity_mbps
        and (mapped.ports.tail or mapped.link.tail == source)
        and (mapped.ports.head or mapped.link.head in receivers)
        and not (spec.mode == "tm" and mapped.host_link)
    )
    network = Network("the network", tuple(dict.fromkeys((*view.switches.values(), source, *receivers))), links)
    without_relay = frozenset(view.switches.values()) - view.relays.keys()
    return network, Request(source, tuple(receivers), spec.rate, unit_mbps, without_relay, spec.protection)


def tree_network(view: View, source: str, receivers: Sequence[str], without: Container[PortPair]) -> Network:
    """Return the links that an automatic session's tree may use. It reserves nothing, so they all have room."""
    links = tuple(
        link
        for ports, link in view.unlimited_links.items()
        if ports not in without and (ports.tail or link.tail == source) and (ports.head or link.head in receivers)
    )
    return Network("the network", tuple(dict.fromkeys((*view.switches.values(), source, *receivers))), links)


def with_loss_as_length(network: Network) -> Network:
    """Make lossy links dearer and slower, so that a stream with loss recovery avoids them."""
    mean_cost = fmean(link.cost for link in network.links) if network.links else 0.0
    mean_delay_ms = fmean(link.delay_ms for link in network.links) if network.links else 0.0
    links = []
    for link in network.links:
        extra = _LINKS_PER_LOSS * link.loss / (1 - link.loss)
        links.append(replace(link, cost=link.cost + extra * mean_cost, delay_ms=link.delay_ms + extra * mean_delay_ms))
    return replace(network, links=tuple(links))


def front_text(plans: Iterable[Plan]) -> str:
    return json.dumps([(plan.paths, *plan.point) for plan in plans], separators=(",", ":"))


def read_front(routing: Routing) -> list[Plan]:
    return [
        replace(Plan(as_paths(paths), *point), protect=routing.protect) for paths, *point in json.loads(routing.front)
    ]
