"""The choices of link cost in section 2 of the paper."""

from dataclasses import replace

from topologies.model import Link, Network

COSTS = ("file", "hops", "utilization")


def with_cost(network: Network, cost: str) -> Network:
    """Set the links' costs: "file" keeps them, "hops" makes each 1, and "utilization" makes it load over capacity."""
    if cost == "file":
        return network
    links = tuple(replace(link, cost=1.0 if cost == "hops" else _utilization(link)) for link in network.links)
    notes = network.notes
    if not any(link.cost for link in links):
        notes += ("every link is idle, so its utilization and its cost are 0; try --cost hops",)
    return replace(network, links=links, notes=notes)


def _utilization(link: Link) -> float:
    return link.load_mbps / link.capacity_mbps if link.load_mbps < link.capacity_mbps else 1.0
