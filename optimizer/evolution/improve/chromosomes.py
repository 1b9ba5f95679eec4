"""Converts between chromosomes, plans and routes. Routes are one array of link numbers, with -1 after each path."""

import numpy as np

from optimizer.evolution.problem import Genes
from optimizer.model.evaluator import Evaluator
from optimizer.model.indexed import ALWAYS_OPEN, IndexedNetwork, Indices
from optimizer.model.plan import Plan

_END = -1


class Translator:
    """Does the conversions for one network and request. `unrouted` is the routes in which every path is empty."""

    def __init__(self, indexed: IndexedNetwork) -> None:
        self._indexed, self._evaluator = indexed, Evaluator(indexed)
        onto = np.repeat(np.arange(len(indexed.links)), np.diff(indexed.turn_start))
        has_gene = indexed.turn_gene != ALWAYS_OPEN
        # Sorted, as genes are numbered by the link that the turn leads onto and then by the link before it.
        self._gene_keys = (onto * len(indexed.links) + indexed.turn_from)[has_gene]
        self.unrouted: Indices = np.full(len(indexed.request.receivers) * indexed.request.rate, _END, np.int32)

    def routes(self, genes: Genes) -> Indices:
        """Decode a chromosome. A receiver that cannot get the rate has empty paths, which the rerouter fills in."""
        request, flat = self._indexed.request, []
        for receiver in range(len(request.receivers)):
            for path in self._evaluator.paths(genes, receiver) or [[]] * request.rate:
                flat += [*path, _END]
        return np.array(flat, np.int32)

    def genes(self, routes: Indices) -> Genes:
        """Encode routes by opening only the turns they use, so that offspring inherit their parents' common paths."""
        before, after = routes[:-1].astype(np.int64), routes[1:].astype(np.int64)
        keys = (after * len(self._indexed.links) + before)[(before != _END) & (after != _END)]
        first, beyond = np.searchsorted(self._gene_keys, [keys, keys + 1])
        genes = np.zeros(self._indexed.gene_count, dtype=bool)
        genes[first[first < beyond]] = True
        return genes

    def plan_routes(self, plan: Plan) -> Indices:
        number = {link.id: place for place, link in enumerate(self._indexed.links)}
        paths = (path for receiver in self._indexed.request.receivers for path in plan.paths[receiver])
        return np.array([each for path in paths for each in (*map(number.__getitem__, path), _END)], np.int32)

    def plan(self, routes: Indices) -> Plan:
        paths = [path[:-1].tolist() for path in np.split(routes, np.flatnonzero(routes == _END) + 1)[:-1]]
        rate = self._indexed.request.rate
        return self._indexed.plan([sorted(paths[first : first + rate]) for first in range(0, len(paths), rate)])
