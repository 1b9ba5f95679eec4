"""Shares of unequal size: a linear program with a column for each tree or coded plan, generated as they are needed.

It maximizes the IP rate within the links' free capacities. The dual puts a price on each link, and a plan that carries
more than its links cost improves the mixture.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from scipy.optimize import linprog

from optimizer.bandwidth.capacity import LEAST_MBPS, ROUNDING, Capacities
from optimizer.bandwidth.overhead import MAX_SHARES, MAX_STREAMS, relay_efficiency
from optimizer.bandwidth.units import UnitSearch, preferred
from optimizer.budget import Budget
from optimizer.model.allocation import Share
from optimizer.model.plan import Plan, make_tree
from optimizer.packing.graph import Weights

_NEGLIGIBLE = 1e-6
_LEAST_GAIN = 1e-3
_TREES_A_ROUND = 6
_TREES_IN_NO_TIME = 4
_CODED_RATES = (2, 3, 4, 6, 8, 11)
_ROUNDS = 60
_IDLE_ROUNDS = 5
_CHEAPENING_ROUNDS = 4
_COST_OF_A_SHARE = 0.03
"""A share is dropped if the others can do its work at no more than this much extra cost."""


@dataclass(frozen=True, slots=True)
class _Column:
    """A plan as pairs of a link's number and the units on it. A tree gets its `plan` only once it is chosen."""

    units: frozenset[tuple[int, int]]
    rate: int
    plan: Plan | None = field(default=None, compare=False)


_Sizes = dict[_Column, float]
"""Each column's unit in Mbit/s."""


def _largest_first(sizes: _Sizes) -> list[_Column]:
    return sorted(sizes, key=lambda column: -sizes[column] * column.rate)


class Mixture:
    """The plans found so far, and the best way to share the links among them. The same calls give the same result."""

    def __init__(self, capacities: Capacities, searches: UnitSearch, budget: Budget) -> None:
        self._capacities, self._searches, self._budget = capacities, searches, budget
        self._graph = capacities.graph
        self._costs = np.array([link.cost for link in self._graph.links])
        self._costs = self._costs / (self._costs.max() or 1) + _NEGLIGIBLE  # Among equal costs, fewer links are better.
        self._uses: dict[_Column, Weights] = {}
        self._best: _Sizes = {}
        self._pressure = np.zeros(len(self._costs))
        self._rng = np.random.default_rng(0)

    @property
    def mbps(self) -> float:
        """The IP rate of the best mixture so far."""
        return self._carried(self._best)

    @property
    def _bound(self) -> float:
        return self._capacities.cut.mbps

    def offer(self, share: Share) -> None:
        """Add a share's plan as a column, and see what trees can add on the capacity that it leaves."""
        self.fill_with_trees(math.inf, {self._coded(share.plan): share.unit_mbps})

    def fill_with_trees(self, goal_mbps: float, start: _Sizes | None = None) -> None:
        """Add the widest tree on what is left, again and again. This needs no solver, so it suits a short budget."""
        sizes = dict(start or {})
        left = self._capacities.free - self._loads(sizes)
        while not self._capacities.demand.protect and len(sizes) < MAX_SHARES and self._carried(sizes) < goal_mbps:
            if (width := self._capacities.widest(left)) < max(_LEAST_GAIN * self._carried(sizes), LEAST_MBPS / 2):
                break
            scarcity = 1 / np.maximum(left, width) + self._costs * _LEAST_GAIN / width
            tree = self._tree(np.where(left >= width, scarcity, math.inf))
            sizes[tree] = sizes.get(tree, 0.0) + width
            left = left - width * self._uses[tree]
            if len(sizes) >= _TREES_IN_NO_TIME and self._budget.spent():
                break
        self._keep(sizes)

    def grow(self, goal_mbps: float, coded: bool) -> None:
        """Generate trees, and coded plans if `coded`, until the goal is met or several rounds gain nothing."""
        idle = 0
        for _ in range(_ROUNDS):
            before = self.mbps
            if before >= goal_mbps or idle >= _IDLE_ROUNDS or self._budget.spent():
                return
            if not (solved := self._solve(list(self._uses))):
                return
            sizes, prices = solved
            self._keep(sizes)
            if self.mbps >= goal_mbps:
                return
            idle = 0 if self.mbps > before * (1 + _LEAST_GAIN) else idle + 1
            self._pressure = 0.7 * self._pressure + 0.3 * ((self._loads(sizes) / self._capacities.free) ** 4 + prices)
            if not self._price(prices, coded):
                return

    def shares(self, mbps: float, cheap: bool) -> list[Share]:
        """Few shares that carry this rate, which is at most `self.mbps`, largest first. `cheap` takes more time."""
        sizes = self._largest(self._best, mbps)
        if cheap:
            sizes = self._thinned(self._cheapened(sizes, mbps), mbps)
        return [Share(self._plan(column), sizes[column]) for column in _largest_first(sizes)]

    def _price(self, prices: Weights, coded: bool) -> bool:
        """Add columns that are cheap at these prices, and return whether one of them improves the mixture.

        Most prices are 0. Breaking ties against links that are narrow, full or were dear gives plans that stay useful.
        """
        crowding = (self._pressure + 0.05) * np.sqrt(self._bound / np.minimum(self._capacities.free, self._bound))
        crowding /= crowding.mean()
        known = len(self._uses)

        def weights(attempt: int) -> Weights:
            ties: Weights = crowding * self._rng.uniform(0.5, 1.5, len(prices))
            return prices + ties * 0.03 ** (1 + attempt % 3)

        for attempt in range(0 if self._capacities.demand.protect else _TREES_A_ROUND):
            crowding[self._uses[self._tree(weights(attempt))] > 0] *= 1.3
        rates = (1, 2, 3) if self._capacities.demand.protect else _CODED_RATES
        for rate in rates if coded else ():
            if self._budget.remaining_s:
                plans = self._searches.cheapest(rate, weights(int(self._rng.integers(2))))
                if plan := preferred(plans, (1, 0, 0)):
                    self._coded(plan)
        new = list(self._uses)[known:]
        return coded or any(prices @ self._uses[column] < self._value(column) - _NEGLIGIBLE for column in new)

    def _largest(self, sizes: _Sizes, mbps: float) -> _Sizes:
        """The fewest of these shares that carry the rate, scaled down to it."""
        kept: _Sizes = {}
        for column in _largest_first(sizes):
            if self._carried(kept) < mbps:
                kept[column] = sizes[column]
        scale = min(1.0, mbps / self._carried(kept))
        return {column: size * scale for column, size in kept.items()}

    def _cheapened(self, sizes: _Sizes, mbps: float) -> _Sizes:
        """Generate columns for the least cost at this rate. A further share must pay for itself."""
        for _ in range(_CHEAPENING_ROUNDS):
            if not (solved := self._solve(list(self._uses), mbps)):
                break
            cheaper, prices = solved
            sizes = min(sizes, cheaper, key=self._burden)
            known = len(self._uses)
            if not self._capacities.demand.protect:
                self._tree(self._costs + prices)
            if len(self._uses) == known:
                break
        return sizes

    def _thinned(self, sizes: _Sizes, mbps: float) -> _Sizes:
        while len(sizes) > 1 and (solved := self._solve(sorted(sizes, key=sizes.__getitem__)[1:], mbps)):
            if self._burden(solved[0]) > self._burden(sizes):
                break
            sizes = solved[0]
        return sizes

    def _solve(self, columns: Sequence[_Column], mbps: float | None = None) -> tuple[_Sizes, Weights] | None:
        """Find the highest rate, or the least cost at `mbps`, and the links' prices. None if that fails."""
        if not columns or not self._budget.remaining_s:
            return None
        uses = np.array([self._uses[column] for column in columns]).T
        values = np.array([self._value(column) for column in columns])
        room = self._capacities.free / self._bound
        rows = uses.any(axis=1) & (room <= 1)  # No link carries more than the whole rate.
        options = {"time_limit": self._budget.remaining_s, "presolve": False}
        if mbps is None:
            rates = [column.rate for column in columns]
            result = linprog(-values, np.vstack([uses[rows], rates]), [*room[rows], 1], options=options)
        else:
            total = [mbps / self._bound]
            result = linprog(self._costs @ uses, uses[rows], room[rows], [values], total, options=options)
        if not result.success:
            return None
        prices = np.zeros(len(room))
        prices[rows] = np.maximum(0, -result.ineqlin.marginals[: rows.sum()])
        sizes = {
            column: x * self._bound for column, x in zip(columns, result.x.tolist(), strict=True) if x > _NEGLIGIBLE
        }
        excess = max(1.0, float((self._loads(sizes) / self._capacities.free).max()))
        sizes = {column: size / excess for column, size in sizes.items()}
        if mbps is not None and self._carried(self._within_limits(sizes)) < mbps * (1 - 1000 * ROUNDING):
            return None
        return self._within_limits(sizes), prices

    def _within_limits(self, sizes: _Sizes) -> _Sizes:
        """The largest shares, as many as one encoder can send."""
        largest, from_source = _largest_first(sizes)[:MAX_SHARES], self._graph.tail == self._graph.source
        streams = accumulate(self._uses[column][from_source].sum() for column in largest)
        kept = largest[: max(1, sum(count <= MAX_STREAMS for count in streams))]
        return {column: sizes[column] for column in kept}

    def _keep(self, sizes: _Sizes) -> None:
        sizes = self._within_limits(sizes)
        if self._carried(sizes) > self.mbps * (1 + _NEGLIGIBLE):
            self._best = sizes

    def _tree(self, weights: Weights) -> _Column:
        return self._added(_Column(frozenset((link, 1) for link in self._graph.light_tree(weights)), 1))

    def _coded(self, plan: Plan) -> _Column:
        return self._added(_Column(frozenset(self._searches.units_of(plan).items()), plan.rate, plan))

    def _added(self, column: _Column) -> _Column:
        links, units = zip(*column.units, strict=True)
        self._uses[column] = np.bincount(links, units, len(self._costs)).astype(np.float64)
        return column

    def _plan(self, column: _Column) -> Plan:
        if column.plan:
            return column.plan
        links: Iterable[int] = (link for link, _ in column.units)
        entering = {self._graph.links[link].head: self._graph.links[link].id for link in links}
        return make_tree(self._capacities.network, self._capacities.demand.request(1, LEAST_MBPS), entering)

    def _value(self, column: _Column) -> float:
        """The IP rate that the column carries for each Mbit/s of its unit."""
        return column.rate * relay_efficiency(column.rate, self._capacities.demand.needs_relays)

    def _carried(self, sizes: Mapping[_Column, float]) -> float:
        return math.fsum(self._value(column) * size for column, size in sizes.items())

    def _loads(self, sizes: Mapping[_Column, float]) -> Weights:
        return sum((self._uses[column] * size for column, size in sizes.items()), np.zeros(len(self._costs)))

    def _burden(self, sizes: _Sizes) -> float:
        """The cost, raised for each share."""
        return float(self._costs @ self._loads(sizes)) * (1 + _COST_OF_A_SHARE) ** len(sizes)
