"""Step 7 of MOEA/D (section 3.1): repair and improve each offspring."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from optimizer.evolution.improve.chromosomes import Translator
from optimizer.evolution.improve.graph import node_graph
from optimizer.evolution.improve.rerouter import Rerouter
from optimizer.evolution.moead.population import Individual
from optimizer.evolution.problem import Floats, Genes
from optimizer.model.indexed import IndexedNetwork, Indices
from optimizer.model.plan import Plan, Point

# The shares of one step's work that go to annealing the offspring, to walking on from it along the front,
# and to each walk that starts from a plan of the front.
_ANNEALING, _ALONG_FRONT, _REVISITS = 0.25, 0.37, (0.19, 0.19)
_LEAST_WEIGHT = 1e-3
_CODING_LINK = 2.5
_CANDIDATES = 6
_LINKS_IN_FRONT = 2_000_000


class Improvement:
    """Runs the local search. Every plan that it visits is offered to one front, which is the search's result.

    Effort is counted in the rerouter's elementary steps, not in seconds, so that a seed fixes the result.
    """

    def __init__(self, indexed: IndexedNetwork, rng: Generator, step_work: int, repair_work: int) -> None:
        self._rng, self._step_work, self._repair_work = rng, step_work, repair_work
        self._translator = Translator(indexed)
        receivers = len(indexed.request.receivers)
        front_limit = int(np.clip(_LINKS_IN_FRONT // (len(indexed.links) * receivers), 50, 500))
        self.rerouter = Rerouter(node_graph(indexed), front_limit, int(rng.integers(2**63)))
        # An average link, a few coding links, and an average link's delay to one receiver then weigh the same.
        typical = np.array([indexed.cost.mean(), _CODING_LINK, indexed.delay_ms.mean() / receivers])
        self.scale: Floats = 1 / np.where(typical > 0, typical, 1.0)

    def build(self, weight: Floats) -> Individual | None:
        """Build and improve a new plan for these weights. Returns None if no feasible plan was found."""
        return self._improved(self._translator.unrouted, weight)

    def develop(self, genes: Genes, weight: Floats) -> Individual | None:
        """Improve the offspring for its subproblem, then search around some plans of the front."""
        offspring = self._improved(self._translator.routes(genes), weight)
        if offspring:  # Even a dominated offspring may lead to a part of the front that nothing else reaches.
            self._walk(weight, offspring.point, _ALONG_FRONT, along_front=True)
        for share in _REVISITS:
            point = self.rerouter.revisit(self._rng.integers(self.rerouter.front_size, size=_CANDIDATES).tolist())
            direction = self._rng.dirichlet([0.7] * 3) * self.scale
            self._walk(direction, point, share, along_front=self._rng.random() < 0.75)
        return offspring

    def repair(self, plan: Plan) -> Plan | None:
        """Route those receivers again whose paths meet where node protection forbids it. None if that fails."""
        routes = self._translator.plan_routes(plan)
        if not self.rerouter.start(routes, self.scale, self._repair_work):
            return None
        repaired = self.rerouter.routes()
        return plan if np.array_equal(repaired, routes) else self._translator.plan(repaired)

    def plans(self) -> list[Plan]:
        """The plans of the front so far."""
        return [self._translator.plan(self.rerouter.front_routes(i)) for i in range(self.rerouter.front_size)]

    def _improved(self, routes: Indices, weight: Floats) -> Individual | None:
        if not self.rerouter.start(routes, weight + _LEAST_WEIGHT * self.scale, self._repair_work):
            return None
        point = self._walk(weight, self.rerouter.front_points().min(axis=0), _ANNEALING, along_front=False)
        return Individual(self._translator.genes(self.rerouter.routes()), point)

    def _walk(self, weight: Floats, origin: Iterable[float], share: float, *, along_front: bool) -> Point:
        temperature = (0.3 if along_front else 0.5) * self._rng.random()
        work = int(share * self._step_work)
        return self.rerouter.walk(weight + _LEAST_WEIGHT * self.scale, origin, temperature, work, along_front)
