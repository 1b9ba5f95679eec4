"""An algorithm of your own for `ncm study`: mutate a random member of the best chromosomes so far."""

import numpy as np


def search(problem, rng):
    genes = np.ones(problem.gene_count, dtype=bool)
    best = {point: genes} if (point := problem.evaluate(genes)) else {}
    for _ in problem.generations():
        parents = list(best.values()) or [genes]
        for _ in range(100):
            child = parents[rng.integers(len(parents))] ^ (rng.random(len(genes)) < 1 / len(genes))
            point = problem.evaluate(child)
            if point and not any(old != point and np.less_equal(old, point).all() for old in best):
                best = {old: kept for old, kept in best.items() if not np.less_equal(point, old).all()}
                best[point] = child
