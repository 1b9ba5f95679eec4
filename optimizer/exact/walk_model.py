"""The model for any rate, in which each receiver has a flow in the line graph.

Walks may revisit a node and turn straight back, which can save a coding link or get round a node that only
forwards. The model leaves out only plans that a shorter plan dominates or equals.
"""

from collections import defaultdict

from ortools.sat.python.cp_model import CpSolverSolutionCallback, IntVar, LinearExpr

from optimizer.exact.model import Model
from optimizer.model.indexed import IndexedNetwork

Turn = tuple[int, int]


class WalkModel(Model):
    """Has a variable for each receiver and turn, and an arrival time for each link."""

    def __init__(self, indexed: IndexedNetwork) -> None:
        super().__init__(indexed)
        self._horizon = sum(self._delay[link] + self._coding_delay for link in self._used)
        self._coded = {link: self.cp.new_bool_var("") for link in self._used}
        self._arrival = {link: self.cp.new_int_var(self._soonest(link), self._horizon, "") for link in self._used}
        self._turns: list[dict[Turn, IntVar]] = []
        self._latest: list[IntVar] = []

    def _add_walks(self, receiver: str, takes: dict[int, IntVar]) -> None:
        cp, to_go = self.cp, self._useful[receiver]
        entering, leaving = self._by_node(takes)
        turns = {(a, b): cp.new_bool_var("") for node in entering for a in entering[node] for b in leaving[node]}
        latest = cp.new_int_var(int(self._earliest[receiver]), self._horizon, "")
        for link, taken in takes.items():
            tail, head = self._links[link].tail, self._links[link].head
            if tail != self._request.source:
                cp.add_exactly_one(~taken, *(turns[before, link] for before in entering[tail]))
            if head != receiver:
                cp.add_exactly_one(~taken, *(turns[link, after] for after in leaving[head]))
            cp.add(latest >= self._arrival[link] + to_go[link]).only_enforce_if(taken)
        # The slowest path is no faster than the mean. This is redundant, but it tightens the linear relaxation.
        cp.add(self._request.rate * latest >= self._total(self._delay, takes))
        self._turns.append(turns)
        self._latest.append(latest)

    def _join_walks(self) -> tuple[LinearExpr, LinearExpr]:
        users: defaultdict[Turn, list[IntVar]] = defaultdict(list)
        for turns in self._turns:
            for turn, taken in turns.items():
                users[turn].append(taken)
        feeds = {turn: self.cp.new_bool_var("") for turn in users}
        inputs: defaultdict[int, list[IntVar]] = defaultdict(list)
        for turn, fed in feeds.items():
            self._add_any(fed, users[turn])
            inputs[turn[1]].append(fed)
        for link in self._used:
            self._add_coding(link, inputs[link])
        for (before, after), fed in feeds.items():
            wait = self._delay[after] + self._coding_delay * self._coded[after]
            self.cp.add(self._arrival[after] >= self._arrival[before] + wait).only_enforce_if(fed)
            if self._links[before].tail == self._links[after].head:
                # If neither link codes, every walk can skip the pair.
                self.cp.add_bool_or(~fed, self._coded[before], self._coded[after])
        self._forbid_instant_cycles(feeds)
        return LinearExpr.sum(list(self._coded.values())), LinearExpr.sum(self._latest)

    def _following(self, position: int, links: list[int], solution: CpSolverSolutionCallback) -> dict[int, int]:
        return dict(turn for turn, taken in self._turns[position].items() if solution.value(taken))

    def _variables_for_each_link(self, links_out: int) -> int:
        return 1 + links_out

    def _soonest(self, link: int) -> int:
        return int(self._earliest[self._links[link].tail]) + self._delay[link]

    def _add_coding(self, link: int, inputs: list[IntVar]) -> None:
        coded, used, count = self._coded[link], self._used[link], LinearExpr.sum(inputs)
        if len(inputs) < 2 or not self._indexed.may_code[link]:
            self.cp.add(coded == 0)
        if inputs:
            self.cp.add(count <= used + (len(inputs) - 1) * coded)
            self.cp.add(count >= used + coded)
            self.cp.add_implication(coded, used)

    def _forbid_instant_cycles(self, feeds: dict[Turn, IntVar]) -> None:
        """Forbid feeder cycles of links with no delay. Arrival times already rule out all others."""
        instant = [link for link in self._used if self._delay[link] == 0]
        rank = {link: self.cp.new_int_var(0, len(instant), "") for link in instant}
        for (before, after), fed in feeds.items():
            if before in rank and after in rank:
                self.cp.add(rank[after] > rank[before]).only_enforce_if(fed)
