"""Individuals, and the Tchebycheff subproblems that hold one each (section 3.1)."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from optimizer.evolution.problem import Floats, Genes, Problem
from optimizer.model.plan import Point

_SMALLEST_WEIGHT = 1e-6  # With a weight of 0, a subproblem could not tell a plan from one that dominates it.


class Individual(NamedTuple):
    """A chromosome and its objectives. Individuals may share one array of genes, so it must not be changed."""

    genes: Genes
    point: Point


def individual(problem: Problem, genes: Genes) -> Individual | None:
    """Evaluate a chromosome. Returns None if it is infeasible."""
    point = problem.evaluate(genes)
    return None if point is None else Individual(genes, point)


def weight_vectors(size: int) -> Floats:
    """Make `size` evenly spread weight vectors, by farthest-point sampling of the smallest simplex lattice."""
    steps = next(h for h in count(1) if (h + 1) * (h + 2) // 2 >= size)
    lattice = np.array([(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)])
    distances = _squared_distances(lattice)
    kept = [0]
    while len(kept) < size:
        kept.append(int(distances[kept].min(axis=0).argmax()))
    weights: Floats = lattice[sorted(kept)] / steps
    return weights


def tchebycheff(points: Floats, weights: Floats, ideal: Floats) -> Floats:
    """Eq. 6: g(x | λ, z) = max_j λ_j |f_j(x) − z_j|, for each row. No point lies below z."""
    values: Floats = (weights * (points - ideal)).max(axis=-1)
    return values


class Population:
    """Subproblem i has `weights[i]`, `neighbours[i]` (itself first) and its best solution `members[i]`."""

    def __init__(self, members: Sequence[Individual], neighbour_count: int) -> None:
        self.members = list(members)
        self.points: Floats = np.array([member.point for member in members], dtype=np.float64)
        self.ideal: Floats = self.points.min(axis=0)
        weights = weight_vectors(len(members))
        # Rounding lets ties, of which a lattice has many, fall the same way on every machine.
        nearest = _squared_distances(weights).round(9).argsort(axis=1, kind="stable")
        self.neighbours: NDArray[np.intp] = nearest[:, :neighbour_count]
        self.weights: Floats = np.maximum(weights, _SMALLEST_WEIGHT)

    def lower_ideal(self, point: Point) -> None:
        """Update the ideal point z, which is the best value seen in each objective."""
        np.minimum(self.ideal, point, out=self.ideal)

    def improvements(self, subproblem: int, point: Point) -> Floats:
        """Eq. 9: Δ_j = g(x_j | λ_j, z) − g(y | λ_j, z), for each neighbour j."""
        neighbours = self.neighbours[subproblem]
        weights = self.weights.take(neighbours, axis=0)
        current = tchebycheff(self.points.take(neighbours, axis=0), weights, self.ideal)
        return current - tchebycheff(np.array(point), weights, self.ideal)

    def replace(self, subproblem: int, member: Individual) -> None:
        self.members[subproblem] = member
        self.points[subproblem] = member.point


def _squared_distances(rows: Floats) -> Floats:
    distances: Floats = ((rows[:, None] - rows[None]) ** 2).sum(axis=2)
    return distances
