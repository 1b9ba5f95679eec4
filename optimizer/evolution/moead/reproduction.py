"""How a subproblem gets its offspring: genetic operators, PBIL, and HR, which blends them (section 4.4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from numpy.random import Generator

from optimizer.evolution.moead.population import Individual, Population
from optimizer.evolution.problem import Floats, Genes

Develop = Callable[[Genes, int], Individual | None]
"""Evaluates a subproblem's new chromosome, and may improve it (step 7). Returns None if it is infeasible."""


class Reproduction(Protocol):
    """A way to make offspring, which the MOEA/D loop calls for each subproblem."""

    def offspring(self, population: Population, subproblem: int, generation: int) -> Individual | None:
        """Make a new individual. Returns None if it is infeasible."""

    def learn(self, population: Population, subproblem: int, generation: int) -> None:
        """Update any state, after the offspring has been offered to the population."""


def mutate(genes: Genes, rng: Generator) -> Genes:
    """Flip each gene with probability p_m = 1/L."""
    return genes ^ (rng.random(len(genes)) < 1 / max(len(genes), 1))


def cauchy_schedule(generation: int, generations: int, steepness: float) -> float:
    """Eq. 11: CP(k) = arctan((k − K/2) / H) / π + 1/2.

    >>> cauchy_schedule(100, 200, 11), cauchy_schedule(111, 200, 11)
    (0.5, 0.75)
    """
    return math.atan((generation - generations / 2) / steepness) / math.pi + 0.5


@dataclass(frozen=True)
class Genetic:
    """MOEA/D's own reproduction: uniform crossover of two neighbours, then mutation."""

    develop: Develop
    rng: Generator
    crossover_rate: float

    def offspring(self, population: Population, subproblem: int, generation: int) -> Individual | None:
        first, second = self.rng.permutation(population.neighbours[subproblem])[:2]
        genes = population.members[first].genes
        if self.rng.random() < self.crossover_rate:
            swapped = self.rng.random(len(genes)) < 0.5
            genes = genes ^ (swapped & (genes ^ population.members[second].genes))
        return self.develop(mutate(genes, self.rng), subproblem)

    def learn(self, population: Population, subproblem: int, generation: int) -> None:
        """Do nothing, since crossover and mutation keep no state."""


@dataclass(frozen=True)
class Pbil:
    """Reproduction by PBIL. Each subproblem has a probability vector (PV), which is a row of `vectors`."""

    develop: Develop
    rng: Generator
    vectors: Floats
    learning_rates: Floats
    """α for each generation, the first at index 0."""
    attempts: int
    mutation_rate: float
    shift: float

    def offspring(self, population: Population, subproblem: int, generation: int) -> Individual | None:
        """Sample the subproblem's PV up to Θ times, and return the first feasible sample."""
        vector = self.vectors[subproblem]
        for _ in range(self.attempts):
            if sample := self.develop(self.rng.random(len(vector)) < vector, subproblem):
                return sample
        return None

    def learn(self, population: Population, subproblem: int, generation: int) -> None:
        """Eq. 7: P = (1 − α) P + α B. Then Eq. 8 at random positions: P_l = (1 − σ) P_l + σ f_rnd."""
        vector = self.vectors[subproblem]
        vector += self.learning_rates[generation - 1] * (population.members[subproblem].genes - vector)
        draws = self.rng.random(len(vector))
        mutated = (draws < self.mutation_rate).nonzero()[0]
        f_rnd = draws[mutated] < self.mutation_rate / 2
        vector[mutated] += self.shift * (f_rnd - vector[mutated])


@dataclass(frozen=True)
class HR:
    """HR (Fig. 7): PBIL with probability CP(k), and the genetic operators otherwise or when PBIL fails."""

    genetic: Reproduction
    pbil: Reproduction
    rng: Generator
    generations: int
    steepness: float

    def offspring(self, population: Population, subproblem: int, generation: int) -> Individual | None:
        use_pbil = self.rng.random() <= cauchy_schedule(generation, self.generations, self.steepness)
        sample = self.pbil.offspring(population, subproblem, generation) if use_pbil else None
        return sample or self.genetic.offspring(population, subproblem, generation)

    def learn(self, population: Population, subproblem: int, generation: int) -> None:
        self.genetic.learn(population, subproblem, generation)
        self.pbil.learn(population, subproblem, generation)
