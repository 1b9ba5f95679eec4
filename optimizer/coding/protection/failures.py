"""Works out what the loss of one link does to a plan. A recoder treats an input that carries nothing as zero."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from optimizer.coding import gf256
from optimizer.model.plan import Plan, feeders
from topologies import LinkId, NcmError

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

    def failures(self) -> list[Failure]:
        """List one failure for each distinct effect of cutting nothing, one link, or both directions of a link.

        A relay cannot tell by which link a stream arrived, so it still receives a lost stream if a second copy reaches
        its node. The code must work in both cases, so both are listed.
        """
        found: dict[Silence, Failure] = {}
        for cut, silent in self._cuts():
            without_copy = frozenset(link for link in silent if self._copies[link.head, self.stream[link]] <= silent)
            for each in (silent, without_copy):
                found.setdefault(each, Failure(cut, each))
        return list(found.values())

    def _cuts(self) -> Iterator[tuple[tuple[LinkId, ...], Silence]]:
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

    def received(self, link: LinkId, vectors: Mapping[LinkId, int], silent: Silence) -> int:
        """The vector that arrives by a link, given each stream's vector. It is 0 if the link is silent."""
        return 0 if link in silent else vectors[self.stream[link]]


def check_protection(graph: StreamGraph, sent: Mapping[LinkId, int], coefficients: Coefficients) -> None:
    """Simulate every failure, and raise NcmError unless each receiver keeps full rank in all of them.

    `sent` has the vectors of the source's links.
    """
    decodable: set[tuple[int, ...]] = set()
    for failure in graph.failures():
        vectors = dict(sent)
        for link, before in graph.coding.items():
            inputs = (graph.received(feeder, vectors, failure.silent) for feeder in before)
            vectors[link] = gf256.mix(inputs, (coefficients[link][feeder] for feeder in before))
        for receiver, links in graph.last.items():
            arrived = tuple(graph.received(link, vectors, failure.silent) for link in links)
            if arrived not in decodable and gf256.Span(arrived).rank < graph.plan.rate:
                loss = " and ".join(map(str, failure.cut)) or "no link"
                raise NcmError(f"{receiver} could not decode after the loss of {loss}; choose another plan")
            decodable.add(arrived)
