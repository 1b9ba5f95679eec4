"""The MOEA/D loop (steps 6 to 12 of section 4.5), which every variant shares."""

from collections.abc import Callable, Iterable

from optimizer.evolution.moead.population import Population
from optimizer.evolution.moead.replacement import Replacement
from optimizer.evolution.moead.reproduction import Reproduction


def evolve(
    population: Population,
    reproduction: Reproduction,
    replacement: Replacement,
    generations: Iterable[int],
    spent: Callable[[], bool],
) -> None:
    """Evolve the population in place. The code that evaluates offspring keeps the external population (step 11)."""
    for generation in generations:
        for subproblem in range(len(population.members)):
            if spent():
                return
            if offspring := reproduction.offspring(population, subproblem, generation):
                population.lower_ideal(offspring.point)
                replacement(population, subproblem, offspring)
            reproduction.learn(population, subproblem, generation)
