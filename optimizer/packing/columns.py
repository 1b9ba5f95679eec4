"""Time-shared trees: a linear program with a column for each tree, generated as they are needed.

Maximize the sum of the shares, within each link's capacity. The dual puts a price on each link; a tree
that costs less than 1 improves the packing, and the price of all capacity over the cheapest tree's price bounds it.
"""

import numpy as np
from scipy.optimize import linprog

from optimizer.budget import Budget
from optimizer.packing.graph import Graph, Tree, Weights
from optimizer.packing.programs import lightest_tree

TOLERANCE = 1e-6
_NEGLIGIBLE = 1e-9
_TREES_A_ROUND = 12
_IDLE_ROUNDS = 10


class Columns:
    """The state of the column generation.

    `shares` is always a feasible packing, and the best possible rate lies between `lower` and `upper`. Each link
    carries one unit, or its entry of `room`, which is at most 1. The first `trees` are link-disjoint.
    """

    def __init__(
        self, graph: Graph, trees: list[Tree], upper: float, rng: np.random.Generator, room: Weights | None = None
    ) -> None:
        self.shares: dict[Tree, float] = {}
        self.upper = upper
        self._graph, self._rng = graph, rng
        self._room = np.ones(len(graph.links)) if room is None else room
        self._idle: dict[Tree, int] = {}
        self._pressure = np.zeros(len(graph.links))
        self.add_disjoint(trees)

    @property
    def lower(self) -> float:
        return sum(self.shares.values())

    @property
    def proved(self) -> bool:
        return self.upper - self.lower <= TOLERANCE

    def add_disjoint(self, trees: list[Tree]) -> None:
        """Add link-disjoint trees as columns, and use them as the packing if they are at least as good."""
        self._idle |= dict.fromkeys(trees, 0)
        shares = {tree: float(self._room[list(tree)].min()) for tree in trees}
        if sum(shares.values()) >= self.lower - TOLERANCE:
            self.shares = shares

    def improve(self, budget: Budget) -> None:
        """Generate columns until the bounds meet, the time is up, or the exact pricing problem is too large."""
        while not self.proved and not budget.spent():
            prices = self._solve(budget)
            if prices is None or self.proved:
                return
            if not (trees := self._price_quickly(prices, budget) or self._price_exactly(prices, budget)):
                return
            self._idle |= dict.fromkeys(trees, 0)

    def _solve(self, budget: Budget) -> Weights | None:
        """Solve the linear program over the trees so far, and return the links' dual prices."""
        trees = list(self._idle)
        uses = self._graph.incidence(trees)
        result = linprog(-np.ones(len(trees)), uses, self._room, options={"time_limit": budget.remaining_s})
        if not result.success:
            return None
        shares = np.where(result.x > _NEGLIGIBLE, result.x, 0)
        load = uses @ shares / self._room
        gained = shares.sum() > self.lower + TOLERANCE
        # The solver may overfill a link by its tolerance, which is much for a narrow link.
        self.shares = {
            tree: float(share / load[list(tree)].max()) for tree, share in zip(trees, shares, strict=True) if share
        }
        self._idle = {tree: 0 if tree in self.shares else idle + 1 for tree, idle in self._idle.items()}
        if gained:  # Dropping columns at any other time could cycle.
            self._idle = {tree: idle for tree, idle in self._idle.items() if idle < _IDLE_ROUNDS}
        prices: Weights = np.where(result.ineqlin.marginals < -_NEGLIGIBLE, -result.ineqlin.marginals, 0)
        self._pressure = 0.7 * self._pressure + 0.3 * (np.minimum(load, 1) ** 4 + 10 * prices)
        return prices

    def _price_quickly(self, prices: Weights, budget: Budget) -> list[Tree]:
        """Look for improving trees with a heuristic.

        Most prices are 0. Breaking ties against links that are full or were expensive gives trees that stay useful.
        """
        found, crowding = [], (self._pressure + 0.02) / np.sqrt(self._room)
        for attempt in range(_TREES_A_ROUND):
            if not budget.remaining_s:
                break
            ties = crowding * self._rng.uniform(0.5, 1.5, len(prices))
            tree = self._graph.light_tree(prices + ties * 0.1 ** (1 + attempt % 4))
            crowding[list(tree)] *= 1.3
            if self._improves(tree, prices):
                found.append(tree)
        return found

    def _price_exactly(self, prices: Weights, budget: Budget) -> list[Tree]:
        tree, least = lightest_tree(self._graph, prices, budget)
        if least > 0:
            self.upper = min(self.upper, float(prices @ self._room / least))
        return [tree] if tree and self._improves(tree, prices) else []

    def _improves(self, tree: Tree, prices: Weights) -> bool:
        return tree not in self._idle and bool(prices[list(tree)].sum() < 1 - _NEGLIGIBLE)
