"""The default algorithm, `moead-pbil-ls`: the paper's MOEA/D-PBIL with a local search on every offspring."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from optimizer.budget import Budget
from optimizer.evolution.improve.rerouter import Rerouter
from optimizer.evolution.improve.step import Improvement
from optimizer.evolution.moead.loop import evolve
from optimizer.evolution.moead.population import Individual, Population, weight_vectors
from optimizer.evolution.moead.published import MoeadPbil
from optimizer.evolution.moead.replacement import pspu
from optimizer.evolution.problem import Floats, Problem
from optimizer.model.indexed import IndexedNetwork
from optimizer.model.plan import Plan

# Each offspring costs a whole local search, so the population is small and the learning rates are high.
_EVOLUTION = MoeadPbil(
    size=10, generations=14, neighbours=4, steepness=2, first_learning_rate=0.2, last_learning_rate=0.5, attempts=1
)
_WORK = 100_000_000
"""The rerouter's steps for a network of the paper's size. They take one to two seconds."""
_PAPER_SIZE = 3000
_STALL_WORK = 25_000
_MAX_PV_ENTRIES = 20_000_000


@dataclass(frozen=True, slots=True)
class MoeadPbilLs:
    """MOEA/D-PBIL with local search. `effort` scales its total work, and how long it goes on without a new point."""

    effort: float = 1.0

    def __call__(self, indexed: IndexedNetwork, rng: Generator, budget: Budget) -> list[Plan]:
        return self._improve(indexed, rng, lambda _, done: budget.spent(done)).plans()

    def explore(self, problem: Problem, rng: Generator) -> None:
        """Run as a `Searcher`, for a study.

        Under a limit on generations it runs once, to its own stopping rule. Under any other limit it restarts until the
        limit is reached.
        """
        counted = 0

        def spent(rerouter: Rerouter, _: float) -> bool:
            nonlocal counted
            points = [(cost, int(coding), delay) for cost, coding, delay in rerouter.front_points().tolist()]
            problem.report(points, rerouter.evaluations - counted)
            counted = rerouter.evaluations
            return problem.spent()

        while True:
            counted = 0
            self._improve(problem.evaluator.indexed, rng, spent)
            problem.end_generations()
            if problem.spent() or not counted:
                return

    def _improve(
        self, indexed: IndexedNetwork, rng: Generator, should_stop: Callable[[Rerouter, float], bool]
    ) -> Improvement:
        size = len(indexed.links) * len(indexed.request.receivers)
        work = self.effort * _WORK * max(1.0, size / _PAPER_SIZE) ** 0.25
        stall_work = min(work, self.effort * _STALL_WORK * size * indexed.request.rate)
        evolution = replace(
            _EVOLUTION, size=int(np.clip(_MAX_PV_ENTRIES // (indexed.gene_count + 1), 3, _EVOLUTION.size))
        )
        step_work = min(work / (evolution.size * evolution.generations), stall_work / 30)
        improvement = Improvement(indexed, rng, int(step_work), repair_work=1000 * size * indexed.request.rate)
        rerouter = improvement.rerouter

        def spent() -> bool:
            """Whether the caller says stop, the work is used up, or no new point has been found for long."""
            last_work = min(work, 3 * rerouter.work_at_last_find + stall_work)
            return should_stop(rerouter, rerouter.work / work) or rerouter.work >= last_work

        weights = weight_vectors(evolution.size) * improvement.scale
        if members := _first_population(improvement, weights, spent):
            population = Population(members, evolution.neighbours)
            population.weights *= improvement.scale
            vectors = np.array([member.genes for member in members], dtype=np.float64)
            hr = evolution.hr(lambda genes, i: improvement.develop(genes, weights[i]), vectors, rng)
            while not spent():
                evolve(population, hr, pspu, range(1, evolution.generations + 1), spent)
        return improvement


def _first_population(improvement: Improvement, weights: Floats, spent: Callable[[], bool]) -> list[Individual]:
    """Build a plan for each subproblem with the rerouter. The result is empty if no plan was found.

    This replaces the paper's PBI, whose samples ignore costs and are never feasible on large networks with cycles. The
    three single-objective subproblems come first, in case time runs out.
    """
    members: dict[int, Individual] = {}
    while not members:
        for subproblem in np.argsort(np.count_nonzero(weights, axis=1), kind="stable").tolist():
            if member := improvement.build(weights[subproblem]):
                members[subproblem] = member
            if spent():
                return []
    return [members.get(subproblem) or next(iter(members.values())) for subproblem in range(len(weights))]
