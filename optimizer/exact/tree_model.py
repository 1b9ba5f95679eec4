"""The model for rate 1. It allows only trees, since the fastest tree inside any plan is no worse in any objective."""

from ortools.sat.python.cp_model import CpSolverSolutionCallback, IntVar, LinearExpr

from optimizer.exact.model import Model


class TreeModel(Model):
    """Each receiver has a unit flow, and at most one used link enters each node."""

    def _add_walks(self, receiver: str, takes: dict[int, IntVar]) -> None:
        entering, leaving = self._by_node(takes)
        for node in sorted({*entering, *leaving} - {self._request.source, receiver}):
            self.cp.add(sum(takes[link] for link in entering[node]) == sum(takes[link] for link in leaving[node]))

    def _join_walks(self) -> tuple[LinearExpr, LinearExpr]:
        for links in self._by_node(self._used)[0].values():
            self.cp.add_at_most_one(self._used[link] for link in links)
        return LinearExpr.constant(0), LinearExpr.sum([self._total(self._delay, takes) for takes in self._takes])

    def _following(self, position: int, links: list[int], solution: CpSolverSolutionCallback) -> dict[int, int]:
        entering, leaving = self._by_node(links)
        return {before: after for node in entering for before in entering[node] for after in leaving[node]}

    def _variables_for_each_link(self, links_out: int) -> int:
        return 1
