"""Compares the best rates with and without coding."""

from dataclasses import dataclass
from fractions import Fraction

from optimizer.budget import Budget
from optimizer.packing.columns import TOLERANCE
from optimizer.packing.flows import coded_rate, guaranteed_trees
from optimizer.packing.graph import Graph
from optimizer.packing.packer import Packer
from topologies import Network, Request
from topologies.requests import check_request


@dataclass(frozen=True, slots=True)
class Bounds:
    """Bounds on a best value. Of a rate, `lower` can be reached; of a cost, `upper` can."""

    lower: float
    upper: float

    @property
    def value(self) -> float | None:
        """The best value if the bounds meet, or else None."""
        return self.lower if self.lower == self.upper else None


@dataclass(frozen=True, slots=True)
class Comparison:
    """The best rates by one tree, by link-disjoint trees, by time-shared trees and by coding."""

    single_tree: Bounds
    integral_trees: Bounds
    fractional_trees: Bounds
    coded: Bounds


def compare_rates(network: Network, request: Request, budget: Budget) -> Comparison:
    """Find the best rate of each method, if each usable link carries one unit flow.

    The request's rate and `forward_only` are ignored.

    >>> from topologies import load_network
    >>> butterfly = load_network("fig1")
    >>> compare_rates(butterfly, butterfly.request, Budget()).fractional_trees
    Bounds(lower=1.5, upper=1.5)
    """
    check_request(network, request)
    graph = Graph(network, request)
    coded = coded_rate(graph)
    single, best = Bounds(min(1, coded), min(1, coded)), Bounds(coded, coded)
    if (guaranteed := guaranteed_trees(graph, coded, budget)) == coded:
        return Comparison(single, best, best, best)
    packer = Packer(graph, coded)
    packer.run(budget, settle_disjoint=True)
    integral = Bounds(max(guaranteed, len(packer.disjoint)), packer.most_disjoint)
    lower, upper = _simplified(max(guaranteed, packer.shared.lower)), _simplified(packer.shared.upper)
    return Comparison(single, integral, Bounds(lower, lower if upper - lower <= TOLERANCE else upper), best)


def _simplified(rate: float) -> float:
    """Remove the solver's rounding errors from a simple fraction."""
    simple = Fraction(rate).limit_denominator(1000)
    if abs(simple - rate) > 1e-8:
        return rate
    return simple.numerator if simple.denominator == 1 else float(simple)
