"""Link-disjoint trees by negotiated congestion, as in the routing of circuits."""

import numpy as np

from optimizer.budget import Budget
from optimizer.packing.graph import Graph, Tree

_KEPT_LINK_DISCOUNT = 0.3


def negotiate(graph: Graph, start: list[Tree], rounds: int, rng: np.random.Generator, budget: Budget) -> list[Tree]:
    """Try to find one more link-disjoint tree than `start` has. Returns `start` if that fails.

    Trees may overlap at first. A link's weight rises in each round in which it is shared, until only one tree uses it.
    """
    trees: list[Tree] = [*start, frozenset()]
    users, history = np.zeros(len(graph.links)), np.ones(len(graph.links))
    for tree in start:
        users[list(tree)] += 1
    for _ in range(rounds):
        for turn in reversed(range(len(trees))):
            own = list(trees[turn])
            if own and users[own].max() == 1:
                continue
            if not budget.remaining_s:
                return start
            users[own] -= 1
            weights = history * (1 + 4 * users) * rng.uniform(1, 1.5, len(users))
            weights[own] *= np.where(users[own], 1, _KEPT_LINK_DISCOUNT)
            trees[turn] = graph.light_tree(weights)
            users[list(trees[turn])] += 1
            if users.max() == 1:
                return trees
        history[users > 1] += 1 + 0.1 * history[users > 1]
    return start
