"""Works out what the loss of one link or node does to a plan. A recoder treats a silent input as zero."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

from optimizer.coding import gf256
from optimizer.model.plan import Plan, feeders
from topologies import LinkId, NcmError

_FEW_LINKS = 4

Silence = frozenset[LinkId]
"""The links that carry nothing after a failure. Only feeders of coding links and last links of paths count."""
Coefficients = Mapping[LinkId, Mapping[LinkId, int]]


@dataclass(frozen=True, slots=True)
class Failure:
    """The links that are cut, and the links that carry nothing as a result."""

    cut: tuple[LinkId, ...]
    silent: Silence


class StreamGraph:
    """A plan seen as streams. A stream is named by the link it starts on: a source's link or a coding link."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.feeders = plan, feeders(plan)
        self.stream: dict[LinkId, LinkId] = {}
        for link, before in self.feeders.items():
            self.stream[link] = self.stream[before[0]] if len(before) == 1 else link
        self.coding = {link: before for link, before in self.feeders.items() if len(before) > 1}
        self.last = {receiver: [path[-1] for path in own] for receiver, own in plan.paths.items()}
        self._inputs = {link for links in (*self.coding.values(), *self.last.values()) for link in links}
        self._copies: defaultdict[tuple[str, LinkId], set[LinkId]] = defaultdict(set)
        for link in self._inputs:
            self._copies[link.head, self.stream[link]].add(link)

    def is_beyond_protection(self, receiver: str, failure: Failure) -> bool:
        """Whether this is the loss of a node that silences several of the receiver's paths."""
        if len({link.tail for link in failure.cut}) > 1:
            return False
        return sum(not failure.silent.isdisjoint(path) for path in self.plan.paths[receiver]) > 1

    def failures(self, *, of_nodes: bool) -> list[Failure]:
        """List one failure for each distinct effect of cutting nothing, one link, or both directions of a link.

        With `of_nodes`, the losses of each switch and relay on the way follow.

        A relay cannot tell by which link a stream arrived, so it still receives a lost stream if a second copy reaches
        its node. The code must work in both cases, so both are listed.
        """
        found: dict[Silence, Failure] = {}
        for cut, silent in self._cuts(of_nodes):
            without_copy = frozenset(link for link in silent if self._copies[link.head, self.stream[link]] <= silent)
            for each in (silent, without_copy):
                found.setdefault(each, Failure(cut, each))
        return list(found.values())

    def _cuts(self, of_nodes: bool) -> Iterator[tuple[tuple[LinkId, ...], Silence]]:
        below: dict[LinkId, set[LinkId]] = {link: {link} & self._inputs for link in self.feeders}
        between = defaultdict(list)
        for link, before in reversed(self.feeders.items()):
            between[link.tail, link.head].append(link)
            if len(before) == 1:
                below[before[0]] |= below[link]
        yield (), frozenset()
        for link in self.feeders:
            yield (link,), frozenset(below[link])
            # It is not known here which parallel links are the two directions of one, so every pair counts.
            for back in between.get((link.head, link.tail), ()):
                yield (link, back), frozenset(below[link] | below[back])
        for cut in self._node_cuts() if of_nodes else ():
            yield cut, frozenset[LinkId]().union(*map(below.__getitem__, cut))

    def _node_cuts(self) -> Iterator[tuple[LinkId, ...]]:
        """Yield the links that fall silent together when a node on the way fails.

        A switch silences all links that leave it, and a relay its coding links, or with loss recovery all. A generation
        that is passing just then may be lost on only some of them, so where there are few, every subset counts.
        """
        leaving = defaultdict(list)
        for link, before in self.feeders.items():
            if before:
                leaving[link.tail].append(link)
        for links in leaving.values():
            yield tuple(links)
            yield tuple(link for link in links if link in self.coding)
            for size in range(2, len(links)) if len(links) <= _FEW_LINKS else ():
                yield from combinations(links, size)

    def received(self, link: LinkId, vectors: Mapping[LinkId, int], silent: Silence) -> int:
        """The vector that arrives by a link, given each stream's vector. It is 0 if the link is silent."""
        return 0 if link in silent else vectors[self.stream[link]]


def check_protection(graph: StreamGraph, sent: Mapping[LinkId, int], coefficients: Coefficients) -> None:
    """Simulate every failure, and raise NcmError unless each receiver keeps full rank in all of them.

    `sent` has the vectors of the source's links. One spare path cannot make up for a node that breaks several.
    """
    decodable: set[tuple[int, ...]] = set()
    for failure in graph.failures(of_nodes=graph.plan.protect == "node"):
        vectors = dict(sent)
        for link, before in graph.coding.items():
            inputs = (graph.received(feeder, vectors, failure.silent) for feeder in before)
            vectors[link] = gf256.mix(inputs, (coefficients[link][feeder] for feeder in before))
        for receiver, links in graph.last.items():
            arrived = tuple(graph.received(link, vectors, failure.silent) for link in links)
            if arrived in decodable or gf256.Span(arrived).rank >= graph.plan.rate:
                decodable.add(arrived)
            elif not graph.is_beyond_protection(receiver, failure):
                loss = " and ".join(map(str, failure.cut)) or "no link"
                raise NcmError(f"{receiver} could not decode after the loss of {loss}; choose another plan")
