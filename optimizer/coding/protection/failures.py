"""What the loss of one link does to a plan. A mixer takes a feeder that has gone silent for zero."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from optimizer.coding import gf256
from optimizer.model.plan import Plan, feeders
from topologies import LinkId, NcmError

Silence = frozenset[LinkId]
"""The feeders of coding links, and the last links of paths, that carry nothing."""
Coefficients = Mapping[LinkId, Mapping[LinkId, int]]


@dataclass(frozen=True, slots=True)
class Failure:
    cut: tuple[LinkId, ...]
    silent: Silence


class Wiring:
    """A plan as streams. Each goes by the source's link or the coding link that it starts on."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.feeders = plan, feeders(plan)
        self.stream: dict[LinkId, LinkId] = {}
        for link, before in self.feeders.items():
            self.stream[link] = self.stream[before[0]] if len(before) == 1 else link
        self.coding = {link: before for link, before in self.feeders.items() if len(before) > 1}
        self.last = {receiver: [path[-1] for path in own] for receiver, own in plan.paths.items()}
        self._heard = {link for links in (*self.coding.values(), *self.last.values()) for link in links}
        self._copies: defaultdict[tuple[str, LinkId], set[LinkId]] = defaultdict(set)
        for link in self._heard:
            self._copies[link.head, self.stream[link]].add(link)

    def failures(self) -> list[Failure]:
        """One for each distinct effect of no cut, a cut link, or a cable cut in both directions.

        A relay cannot tell by which link a stream came, so it still hears a stream of which it gets a second copy.
        A code has to work whether or not it does.
        """
        found: dict[Silence, Failure] = {}
        for cut, silent in self._cuts():
            unheard = frozenset(link for link in silent if self._copies[link.head, self.stream[link]] <= silent)
            for each in (silent, unheard):
                found.setdefault(each, Failure(cut, each))
        return list(found.values())

    def _cuts(self) -> Iterator[tuple[tuple[LinkId, ...], Silence]]:
        below: dict[LinkId, set[LinkId]] = {link: {link} & self._heard for link in self.feeders}
        between = defaultdict(list)
        for link, before in reversed(self.feeders.items()):
            between[link.tail, link.head].append(link)
            if len(before) == 1:
                below[before[0]] |= below[link]
        yield (), frozenset()
        for link in self.feeders:
            yield (link,), frozenset(below[link])
            # Which parallel links share a cable is not known here, so every pairing counts.
            for back in between.get((link.head, link.tail), ()):
                yield (link, back), frozenset(below[link] | below[back])

    def heard(self, link: LinkId, vectors: Mapping[LinkId, int], silent: Silence) -> int:
        """What arrives by a link, given the streams' vectors."""
        return 0 if link in silent else vectors[self.stream[link]]


def check_protection(wiring: Wiring, sent: Mapping[LinkId, int], coefficients: Coefficients) -> None:
    """Play every failure through the code. Raises NcmError unless each receiver keeps full rank in each.

    `sent` has the vectors of the source's links.
    """
    decodable: set[tuple[int, ...]] = set()
    for failure in wiring.failures():
        vectors = dict(sent)
        for link, before in wiring.coding.items():
            inputs = (wiring.heard(feeder, vectors, failure.silent) for feeder in before)
            vectors[link] = gf256.mix(inputs, (coefficients[link][feeder] for feeder in before))
        for receiver, links in wiring.last.items():
            arrived = tuple(wiring.heard(link, vectors, failure.silent) for link in links)
            if arrived not in decodable and gf256.Span(arrived).rank < wiring.plan.rate:
                loss = " and ".join(map(str, failure.cut)) or "no link"
                raise NcmError(f"{receiver} could not decode after the loss of {loss}; choose another plan")
            decodable.add(arrived)
