"""Runs the packing methods in turn, cheapest first, so that none takes all the time."""

import math

import numpy as np

from optimizer.budget import Budget
from optimizer.packing.columns import TOLERANCE, Columns
from optimizer.packing.graph import Graph
from optimizer.packing.negotiation import negotiate
from optimizer.packing.programs import disjoint_trees

_FIRST_TURN_S = 0.5
_FIRST_ROUNDS = 30
_TURNS = 16


class Packer:
    """Packs trees for a rate of up to `target`. The graph must reach every receiver.

    `disjoint` holds the most link-disjoint trees found, and `shared` the best time-sharing.
    """

    def __init__(self, graph: Graph, target: int) -> None:
        self._graph, self._rng = graph, np.random.default_rng(0)
        self.disjoint = [graph.light_tree(np.ones(len(graph.links)))]
        self.shared = Columns(graph, self.disjoint, target, self._rng)
        self._most_disjoint = target

    @property
    def most_disjoint(self) -> int:
        """A proved upper bound on the number of link-disjoint trees."""
        return min(self._most_disjoint, math.floor(self.shared.upper + TOLERANCE))

    def run(self, budget: Budget, settle_disjoint: bool) -> None:
        """Search until the time-shared rate is proved and, with `settle_disjoint`, the number of disjoint trees too."""
        for turn in range(_TURNS):
            turn_s = _FIRST_TURN_S * 2**turn
            self._negotiate(_FIRST_ROUNDS * 2**turn, _sub_budget(budget, 4 * turn_s))
            self.shared.improve(_sub_budget(budget, turn_s))
            self._decide(_sub_budget(budget, turn_s))
            if budget.spent() or (self.shared.proved and not (settle_disjoint and self._undecided())):
                return

    def _undecided(self) -> bool:
        return len(self.disjoint) < self.most_disjoint

    def _negotiate(self, rounds: int, budget: Budget) -> None:
        while self._undecided():
            trees = negotiate(self._graph, self.disjoint, rounds, self._rng, budget)
            if len(trees) == len(self.disjoint):
                return
            self.disjoint = trees
            self.shared.add_disjoint(trees)

    def _decide(self, budget: Budget) -> None:
        while self._undecided() and (trees := disjoint_trees(self._graph, len(self.disjoint) + 1, budget)) is not None:
            if trees:
                self.disjoint = trees
                self.shared.add_disjoint(trees)
            else:
                self._most_disjoint = len(self.disjoint)


def _sub_budget(budget: Budget, seconds: float) -> Budget:
    budget.spent()
    return Budget(min(seconds, budget.remaining_s))
