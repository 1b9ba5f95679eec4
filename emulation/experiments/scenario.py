"""What to emulate: a network, a request on it, and a unit flow that this machine can carry."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from emulation.testbed.layout import Layout, lay_out
from emulation.testbed.traffic import PAYLOAD_MBIT
from ncm_ryu.relay.wire import MAX_RATE
from optimizer.budget import Budget
from optimizer.model.plan import Paths, feeders
from optimizer.model.rates import receiver_rates
from optimizer.search import search
from topologies import BadInput, Infeasible, LinkId, Network, Request
from topologies.requests import find_node

MAX_SWITCHES = 1000
UNITS_MBPS = (10.0, 5.0, 2.0, 1.0, 0.5, 0.2, 0.1)
_HOPS_PER_CORE = 1300
"""How many frames a second one core can forward, summed over all links, while delays stay accurate."""
_DEFAULT_RECEIVERS = 4


@dataclass(frozen=True)
class Scenario:
    """A network and a request on it. `paths` is a saved plan to replay, or None to let the controller search."""

    network: Network
    request: Request
    paths: Paths | None = None

    def __post_init__(self) -> None:
        if len(self.network.nodes) > MAX_SWITCHES:
            raise BadInput(f"{self.network.name} has {len(self.network.nodes)} nodes; the testbed takes {MAX_SWITCHES}")
        if self.request.rate > MAX_RATE:
            raise BadInput(f"the relays code rates up to {MAX_RATE}, not {self.request.rate}; give --rate")

    def planned(self) -> tuple[Network, Request]:
        """Return the network and the request as the controller plans them."""
        return self.network, self.request

    def host_limit(self) -> tuple[float, str]:
        """Return the Mbit/s of the slowest link of a plain host that takes part, and that host's name."""
        return math.inf, ""

    def units_mbps(self) -> list[float]:
        """Return up to two unit flows that this machine should be able to carry, the larger first.

        This runs a short search, so an infeasible request fails before any testbed is built.
        """
        max_mbps = min(machine_mbps() / self.hops(), self.host_limit()[0] / self.request.rate)
        return [unit for unit in UNITS_MBPS if unit <= max_mbps][:2] or [UNITS_MBPS[-1]]

    def hops(self) -> int:
        """Return how many unit flows the testbed forwards, summed over all links, as a short search finds."""
        network, request = self.planned()
        plans = search(network, request, budget=Budget(0.3)).plans if request.receivers else ()
        between_switches = max((len(feeders(plan)) for plan in plans), default=0)
        return between_switches + request.path_count * len(self.request.receivers)

    def with_protection(self, protect: int) -> "Scenario":
        """Return the scenario with this protection. A saved plan is dropped if it was made for another."""
        if protect == self.request.protect:
            return self
        return replace(self, request=replace(self.request, protect=protect), paths=None)

    def layout(self, unit_mbps: float, losses: Sequence[str] = (), recovery_ms: float = 0.0) -> Layout:
        """Lay the network out, without the links that lack a free unit flow and the relays that the request forbids."""
        request = self.request
        links = tuple(link for link in self.network.links if link.has_room(request.unit_mbps))
        layout = lay_out(replace(self.network, links=links), [request.source, *request.receivers], unit_mbps)
        layout = layout.with_recovery(recovery_ms)
        relays = layout.relays - (request.forward_only - {request.source, *request.receivers})
        return replace(layout, relays=relays, losses=parse_losses(layout.network, losses))

    def layout_at_scale(self, scale: float, unit_mbps: float, losses: Sequence[str], recovery_ms: float) -> Layout:
        """Like `layout`, but each link has its own free capacity, times `scale`."""
        return self.layout(unit_mbps, losses, recovery_ms).with_own_capacities(self.network, scale)


def machine_mbps() -> float:
    """Return the traffic that this machine can forward, summed over all links, while delays stay accurate."""
    return _HOPS_PER_CORE * min(4, len(os.sched_getaffinity(0))) * PAYLOAD_MBIT


def default_request(network: Network, unit_mbps: float) -> Request:
    """Make up a request for a network that has none.

    The source is the node with the most links. The receivers are a few of the nodes that it can serve at the highest
    rate, spread evenly over the network's list of nodes.
    """
    usable = [link for link in network.links if link.has_room(unit_mbps)]
    if not usable:
        raise Infeasible(f"no link of {network.name} has {unit_mbps:g} Mbit/s free; give a smaller --unit")
    tails = [link.tail for link in usable]
    source = max(network.nodes, key=tails.count)
    others = tuple(node for node in network.nodes if node != source)
    rates = {
        node: rate for node, rate in receiver_rates(network, Request(source, others, 1, unit_mbps)).items() if rate
    }
    rate = min(MAX_RATE, *sorted(rates.values())[-_DEFAULT_RECEIVERS:])
    candidates = [node for node in rates if rates[node] >= rate]
    count = min(_DEFAULT_RECEIVERS, len(candidates))
    return Request(
        source, tuple(candidates[index * len(candidates) // count] for index in range(count)), rate, unit_mbps
    )


def parse_losses(network: Network, options: Sequence[str]) -> dict[LinkId, float]:
    """Turn `--loss` options into a loss fraction for each link. Other links keep their own.

    An option is PERCENT for every link, or TAIL,HEAD=PERCENT for the links from one node to another.
    """
    losses = {link.id: link.loss for link in network.links if link.loss}
    for option in options:
        ends, _, percent = option.rpartition("=")
        try:
            share = float(percent.strip().removesuffix("%")) / 100
        except ValueError:
            share = -1.0
        if not 0 <= share < 1:
            raise BadInput(f"--loss takes PERCENT or TAIL,HEAD=PERCENT, from 0 to under 100, not {option!r}")
        chosen = [link.id for link in network.links if not ends or f"{link.tail},{link.head}" == ends]
        if not network.links:
            raise BadInput(f"--loss is for links between switches, and {network.name} has none")
        if not chosen:
            tail, _, head = ends.partition(",")
            pair = find_node(network, tail, "--loss: node"), find_node(network, head, "--loss: node")
            chosen = [link.id for link in network.links if link.id[:2] == pair]
            if not chosen:
                raise BadInput(f"--loss: no link runs from {pair[0]} to {pair[1]}")
        losses |= dict.fromkeys(chosen, share)
    return losses
