"""MOEA/D-PBIL as published (section 4.5): PBI, HR and PSPU in the MOEA/D loop."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from optimizer.evolution.moead.initialization import Initialization, pbi
from optimizer.evolution.moead.loop import evolve
from optimizer.evolution.moead.population import Population, individual
from optimizer.evolution.moead.replacement import Replacement, pspu
from optimizer.evolution.moead.reproduction import HR, Develop, Genetic, Pbil
from optimizer.evolution.problem import Floats, Problem


@dataclass(frozen=True, slots=True)
class MoeadPbil:
    """MOEA/D-PBIL and its parameters.

    The first three switch the paper's schemes on and off, for its ablations. The next five have the paper's values. The
    paper leaves the rest open.
    """

    initialization: Initialization = pbi
    replacement: Replacement = pspu
    hybrid: bool = True
    size: int = 100  # N
    generations: int = 200  # K
    crossover_rate: float = 0.9  # p_c
    steepness: float = 11  # H
    last_learning_rate: float = 0.1  # α rises to this
    first_learning_rate: float = 0.01
    neighbours: int = 20  # W
    attempts: int = 5  # Θ
    pv_mutation_rate: float = 0.02
    pv_shift: float = 0.05  # σ

    def __call__(self, problem: Problem, rng: Generator) -> None:
        members = self.initialization(problem, rng, self.size)
        if not members:
            return
        population, hr = Population(members, self.neighbours), self.reproduction(problem, rng)
        if self.hybrid:
            # The schedules of CP and α are stretched over the budget, whether that is generations, evaluations or time.
            stages = (max(1, round(problem.progress * self.generations)) for _ in problem.generations())
            evolve(population, hr, self.replacement, stages, problem.spent)
        else:
            evolve(population, hr.genetic, self.replacement, problem.generations(), problem.spent)

    def reproduction(self, problem: Problem, rng: Generator) -> HR:
        vectors = np.full((self.size, problem.gene_count), 0.5)
        return self.hr(lambda genes, _: individual(problem, genes), vectors, rng)

    def hr(self, develop: Develop, vectors: Floats, rng: Generator) -> HR:
        """Make the hybrid reproduction (HR), starting from these probability vectors."""
        pbil = Pbil(
            develop,
            rng,
            vectors,
            learning_rates=np.linspace(self.first_learning_rate, self.last_learning_rate, self.generations),
            attempts=self.attempts,
            mutation_rate=self.pv_mutation_rate,
            shift=self.pv_shift,
        )
        return HR(Genetic(develop, rng, self.crossover_rate), pbil, rng, self.generations, self.steepness)
