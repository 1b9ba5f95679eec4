"""Enumerates the front by searching boxes of the objective space until each is proved to hold no new point."""

import importlib.util
from collections import Counter
from collections.abc import Iterable

import numpy as np

from optimizer.budget import Budget
from optimizer.evolution.improve.hybrid import MoeadPbilLs
from optimizer.exact.region import CODING, COST, DELAY, Box, Region, Score
from optimizer.model.archive import Archive
from optimizer.model.front import Front
from optimizer.model.indexed import IndexedNetwork
from optimizer.model.plan import Plan
from optimizer.model.rates import check_rate
from topologies import Infeasible, NcmError

_HEURISTIC_TIME_SHARE = 0.5


def exact_front(indexed: IndexedNetwork, rng: np.random.Generator, budget: Budget) -> Front:
    """Find the Pareto front. It starts from the default heuristic's plans, so a time limit still leaves a good one.

    Raises Infeasible if it proves that no plan exists, and BadInput if the model would be far too large.
    """
    enumeration = _Enumeration(indexed, rng, budget)
    enumeration.add(MoeadPbilLs()(indexed, rng, Budget(max(1e-3, budget.remaining_s * _HEURISTIC_TIME_SHARE))))
    return enumeration.front()


def prove_front(indexed: IndexedNetwork, rng: np.random.Generator, budget: Budget) -> Front:
    """Find the Pareto front with CP-SAT alone, so that the result is an independent check of the heuristics."""
    return _Enumeration(indexed, rng, budget).front()


class _Enumeration:
    def __init__(self, indexed: IndexedNetwork, rng: np.random.Generator, budget: Budget) -> None:
        if importlib.util.find_spec("ortools") is None:
            raise NcmError("the exact algorithm needs OR-Tools; install it with pip install ortools")
        from optimizer.exact.tree_model import TreeModel
        from optimizer.exact.walk_model import WalkModel

        check_rate(indexed)
        self._model = TreeModel(indexed) if indexed.request.rate == 1 else WalkModel(indexed)
        self._archive: Archive[Plan] = Archive()
        self._region = Region()
        self._indexed, self._budget = indexed, budget
        self._seed = int(rng.integers(2**31))
        self._runs = 0

    def add(self, plans: Iterable[Plan]) -> None:
        for plan in plans:
            self._archive.add(plan.point, plan)
            self._region.add_plan(self._model.score(plan))

    def front(self) -> Front:
        self._run()
        plans, proved = tuple(self._archive), not self._region.boxes
        if proved and not plans:
            raise Infeasible(_why_no_plan(self._indexed))
        return Front(plans, proved and self._model.faithful)

    def _run(self) -> None:
        for receiver in self._indexed.request.receivers:
            if self._spent():
                return
            self._model.add_receiver(receiver)
        self._model.finish()
        if not any(self._archive):
            self._find_extremes()
        tries: Counter[Box] = Counter()
        while self._region.boxes and not self._spent():
            box = min(self._region.boxes, key=lambda box: (tries[box], -box.delay, -box.coding))
            tries[box] += 1
            if best := self._minimize(COST, box, time_share=1 / min(2, len(self._region.boxes))):
                cost, _, delay = best
                self._minimize(DELAY, Box(cost + 1, box.coding, delay), time_share=0.5)

    def _find_extremes(self) -> None:
        """Find the best plan in each objective and a few between, so that a time limit leaves a spread."""
        extremes = [self._minimize(objective, Box(), time_share=0.25) for objective in (COST, DELAY, CODING)]
        if delays := [score[DELAY] for score in extremes if score]:
            for quarters in (2, 1, 3):
                limit = min(delays) + (max(delays) - min(delays)) * quarters // 4
                self._minimize(COST, Box(delay=limit + 1), time_share=0.2)

    def _minimize(self, objective: int, box: Box, time_share: float) -> Score | None:
        """Minimize one objective in the box, using this share of the remaining time. Return the best score."""
        from optimizer.exact.solver import minimize

        floor = self._region.floor(box, objective)
        if floor >= box[objective] or not self._region.boxes or self._spent():
            return None
        own = Budget(self._budget.remaining_s * time_share)
        outcome = minimize(self._model, objective, box, floor, self._seed, lambda: self._spent() or not own.remaining_s)
        self._runs += 1
        self.add(outcome.plans)
        best = self._model.score(outcome.plans[-1]) if outcome.plans else None
        if outcome.proved:
            self._region.add_empty(box.below(objective, best[objective]) if best else box)
        return best

    def _spent(self) -> bool:
        return self._budget.spent(self._runs / (self._runs + len(self._region.boxes) + 1))


def _why_no_plan(indexed: IndexedNetwork) -> str:
    fault, remedy = "makes links feed each other in a cycle", "a lower rate or fewer receivers"
    if not indexed.may_code.all():
        fault, remedy = f"codes at a node that can only forward or {fault}", f"relays at more switches, {remedy}"
    return (
        f"no plan exists: each receiver alone can get rate {indexed.request.rate}, "
        f"but every way to serve them all {fault}; try {remedy}"
    )
