"""What the CP-SAT models share: integer weights, and the links that each receiver takes."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence

import networkx as nx
from ortools.sat.python.cp_model import CpModel, CpSolverSolutionCallback, IntVar, LinearExpr

from optimizer.exact.region import Score
from optimizer.exact.scaling import scale
from optimizer.model.indexed import IndexedNetwork
from optimizer.model.plan import CODING_DELAY_MS, Plan, feeders
from topologies import BadInput

MAX_FLOW_VARIABLES = 200_000


class Model(ABC):
    """A CP-SAT model of all plans for a request. Raises BadInput if it would be far too large.

    To build it, call `add_receiver` for each receiver in the request's order, and then `finish`.
    """

    def __init__(self, indexed: IndexedNetwork) -> None:
        self._indexed, self._links, self._request = indexed, indexed.links, indexed.request
        costs = scale([link.cost for link in self._links])
        delays = scale([CODING_DELAY_MS, *(link.delay_ms for link in self._links)], len(self._request.receivers))
        self.faithful = costs.faithful and delays.faithful
        self._cost, (self._coding_delay, *self._delay) = costs.values, delays.values
        self._number = {link.id: number for number, link in enumerate(self._links)}

        self._graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
        for number, link in enumerate(self._links):
            self._graph.add_edge(link.tail, link.head, number, weight=self._delay[number])
        self._earliest = nx.single_source_dijkstra_path_length(self._graph, self._request.source)
        self._useful = self._useful_links()

        self.cp = CpModel()
        links = sorted({link for own in self._useful.values() for link in own})
        self._used = {link: self.cp.new_bool_var("") for link in links}
        self._takes: list[dict[int, IntVar]] = []
        self.objectives: tuple[LinearExpr, ...] = ()

    def add_receiver(self, receiver: str) -> None:
        """Require R link-disjoint walks from the source to this receiver (Eq. 3 and 5)."""
        takes = {link: self.cp.new_bool_var("") for link in self._useful[receiver]}
        entering, leaving = self._by_node(takes)
        for ends in (leaving[self._request.source], entering[receiver]):
            self.cp.add(LinearExpr.sum([takes[link] for link in ends]) == self._request.rate)
        self._takes.append(takes)
        self._add_walks(receiver, takes)

    def finish(self) -> None:
        """Join the receivers' walks into one plan, and state its objectives (Eq. 1 and 2)."""
        for link, used in self._used.items():
            self._add_any(used, [takes[link] for takes in self._takes if link in takes])
        self.objectives = (self._total(self._cost, self._used), *self._join_walks())

    def plan(self, solution: CpSolverSolutionCallback) -> Plan:
        """Read the plan from a solution."""
        routes = []
        for position, takes in enumerate(self._takes):
            links = [link for link, taken in takes.items() if solution.value(taken)]
            following = self._following(position, links, solution)
            paths = [[link] for link in links if self._indexed.leaves_source[link]]
            for path in paths:
                while path[-1] in following:
                    path.append(following[path[-1]])
            routes.append(paths)
        return self._indexed.plan(routes)

    def score(self, plan: Plan) -> Score:
        """Compute a plan's objectives in the model's integers."""
        fed_by = feeders(plan)
        arrival = {}
        for link, inputs in fed_by.items():
            arrival[link] = self._delay[self._number[link]] + self._coding_delay * (len(inputs) > 1)
            arrival[link] += max((arrival[feeder] for feeder in inputs), default=0)
        delay = sum(max(arrival[path[-1]] for path in own) for own in plan.paths.values())
        return sum(self._cost[self._number[link]] for link in fed_by), plan.coding_links, delay

    @abstractmethod
    def _add_walks(self, receiver: str, takes: dict[int, IntVar]) -> None:
        """Constrain the links that the receiver takes to form walks."""

    @abstractmethod
    def _join_walks(self) -> tuple[LinearExpr, LinearExpr]:
        """Add the constraints between receivers. Return the number of coding links and the summed delay."""

    @abstractmethod
    def _following(self, position: int, links: list[int], solution: CpSolverSolutionCallback) -> dict[int, int]:
        """Map each link that the receiver at this position takes to the next link of its walk."""

    @abstractmethod
    def _variables_for_each_link(self, links_out: int) -> int:
        """How many variables a receiver needs for a link whose head has that many links out."""

    def _useful_links(self) -> dict[str, dict[int, int]]:
        """For each receiver, the links that can be on its walks, and the least delay from their heads to it.

        A walk ends where it first meets its receiver, since going on only adds links and feeders.
        """
        useful, size = {}, 0
        for receiver in self._request.receivers:
            to_go = nx.single_source_dijkstra_path_length(self._graph.reverse(copy=False), receiver)
            useful[receiver] = {
                number: int(to_go[link.head])
                for number, link in enumerate(self._links)
                if link.head in to_go and link.tail in self._earliest and link.tail != receiver
            }
            entering, leaving = self._by_node(useful[receiver])
            size += sum(
                len(links) * self._variables_for_each_link(len(leaving[node])) for node, links in entering.items()
            )
            if size > MAX_FLOW_VARIABLES:
                raise BadInput(
                    f"this request is too large for the exact algorithm, which takes up to {MAX_FLOW_VARIABLES:,} "
                    "flow variables; use the default algorithm or fewer receivers"
                )
        return useful

    def _by_node(self, links: Iterable[int]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        """The links that enter each node, and those that leave it."""
        entering: defaultdict[str, list[int]] = defaultdict(list)
        leaving: defaultdict[str, list[int]] = defaultdict(list)
        for link in links:
            entering[self._links[link].head].append(link)
            leaving[self._links[link].tail].append(link)
        return entering, leaving

    def _add_any(self, result: IntVar, causes: list[IntVar]) -> None:
        """Constrain `result` to be the logical OR of `causes`."""
        self.cp.add_bool_or(~result, *causes)
        for cause in causes:
            self.cp.add_implication(cause, result)

    @staticmethod
    def _total(values: Sequence[int], chosen: dict[int, IntVar]) -> LinearExpr:
        return LinearExpr.weighted_sum(list(chosen.values()), [values[link] for link in chosen])
