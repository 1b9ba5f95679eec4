"""Ways to make the first population (sections 4.2 and 5.3).

Each returns no member if it finds no feasible chromosome.
"""

from collections.abc import Callable
from itertools import islice, takewhile

import numpy as np
from numpy.random import Generator

from optimizer.evolution.moead.population import Individual, individual
from optimizer.evolution.moead.reproduction import mutate
from optimizer.evolution.problem import INFEASIBLE, Problem

Initialization = Callable[[Problem, Generator, int], list[Individual]]

_SAMPLES_PER_MEMBER = 100
_REPAIR_RESTARTS = 50
_UNFIT = (INFEASIBLE, int(INFEASIBLE), INFEASIBLE)


def pbi(problem: Problem, rng: Generator, size: int, p_init: float = 0.9) -> list[Individual]:
    """PBI (Fig. 5): draw chromosomes whose genes are 1 with probability P_init, and keep the feasible ones.

    The loop of Fig. 5 may never end. Here it is bounded, and mutants of the feasible ones fill the remaining places.
    """
    tries = takewhile(lambda _: not problem.spent(), range(size * _SAMPLES_PER_MEMBER))
    samples = (individual(problem, rng.random(problem.gene_count) < p_init) for _ in tries)
    members = list(islice(filter(None, samples), size)) or _all_ones(problem, rng)
    while 0 < len(members) < size:
        parent = members[rng.integers(len(members))]
        mutant = None if problem.spent() else individual(problem, mutate(parent.genes, rng))
        members.append(mutant or parent)
    return members


def kim(problem: Problem, rng: Generator, size: int) -> list[Individual]:
    """Kim's method: the all-one individual among random ones, of which most are infeasible."""
    members = _all_ones(problem, rng)
    while 0 < len(members) < size:
        genes = rng.random(problem.gene_count) < 0.5
        members.append(individual(problem, genes) or Individual(genes, _UNFIT))
    return members


def xing(problem: Problem, rng: Generator, size: int) -> list[Individual]:
    """Xing's method: feasible one-bit mutants of the all-one individual, and of those mutants."""
    members = _all_ones(problem, rng)
    known = {member.genes.tobytes() for member in members}
    for _ in range(size * _SAMPLES_PER_MEMBER):
        if not 0 < len(members) < size or problem.spent():
            break
        genes = members[rng.integers(len(members))].genes.copy()
        genes[rng.integers(len(genes))] ^= True
        if genes.tobytes() not in known:
            known.add(genes.tobytes())
            if mutant := individual(problem, genes):
                members.append(mutant)
    return (members * size)[:size]


def _all_ones(problem: Problem, rng: Generator) -> list[Individual]:
    """Return the all-one individual in a list, repaired if cycles make it infeasible.

    The list is empty if that fails.
    """
    for _ in range(_REPAIR_RESTARTS):
        if repaired := _repair_all_ones(problem, rng):
            return [repaired]
    return []


def _repair_all_ones(problem: Problem, rng: Generator) -> Individual | None:
    """Open every turn, then close one turn of each conflict, as long as all receivers keep their rate."""
    genes = np.ones(problem.gene_count, dtype=bool)
    conflict = problem.evaluator.conflicts(genes)
    while conflict and not problem.spent():
        for gene in rng.permutation(conflict):
            genes[gene] = False
            if (conflict := problem.evaluator.conflicts(genes)) is not None:
                break
            genes[gene] = True
    return individual(problem, genes)
