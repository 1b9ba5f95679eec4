"""Finds the switches and relays whose loss a finished code does not survive, by simulating the loss of each."""

from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Literal

from optimizer.coding import gf256
from optimizer.coding.code import Code
from optimizer.model.plan import Plan, feeders
from topologies import LinkId

Kind = Literal["switch", "relay"]


@dataclass(frozen=True, slots=True)
class Uncovered:
    """A switch, or the relay at it, and the receivers that cannot decode without it.

    `at_end` means that it is the source's, or that only the receivers at it are lost. No plan can cover such a loss.
    """

    node: str
    kind: Kind
    receivers: tuple[str, ...]
    at_end: bool


def uncovered(shares: Iterable[tuple[Plan, Code]], relayed: Container[str] = ()) -> list[Uncovered]:
    """List the losses that a stream does not survive. It needs all its shares, each of which is a plan with its code.

    At the nodes `relayed`, every stream passes through the relay, as it does with loss recovery.

    >>> from optimizer.coding.code import build_code
    >>> from optimizer.search import search
    >>> from topologies import Request, load_network
    >>> [plan] = search(load_network("fig1"), Request("s", ("t1", "t2"), 1, protect="node")).plans
    >>> sorted({each.node for each in uncovered([(plan, build_code(plan))])})
    ['s', 't1', 't2']
    """
    lost: defaultdict[tuple[str, Kind], set[str]] = defaultdict(set)
    sources = set()
    for plan, code in shares:
        streams = _Streams(plan, code, relayed)
        sources.add(streams.source)
        for node, links in streams.leaving.items():
            own = {node} & plan.paths.keys()
            lost[node, "switch"] |= own | streams.lost_without(links)
            lost[node, "relay"] |= own | streams.lost_without(link for link in links if streams.leaves_relay(link))
    return [
        Uncovered(node, kind, tuple(sorted(lost[node, kind])), node in sources or lost[node, kind] == {node})
        for node, kind in sorted(lost, key=lambda each: (each[0], each[1] == "relay"))
        if lost[node, kind]
    ]


class _Streams:
    """What each link of a plan carries. A stream is named by the link on which it leaves a relay."""

    def __init__(self, plan: Plan, code: Code, relayed: Container[str]) -> None:
        self._plan, self._code, self._feeders = plan, code, feeders(plan)
        self._vectors = {link: gf256.pack(vector) for link, vector in code.vectors.items()}
        self.source = next(iter(self._feeders)).tail
        self.leaving: dict[str, list[LinkId]] = {receiver: [] for receiver in plan.paths}
        self._stream: dict[LinkId, LinkId] = {}
        handed = {path[-1] for own in plan.paths.values() for path in own}
        for link, before in self._feeders.items():
            self.leaving.setdefault(link.tail, []).append(link)
            is_switched = len(before) == 1 and link.tail not in relayed
            self._stream[link] = self._stream[before[0]] if is_switched else link
            handed.update(() if is_switched else before)
        place = {link: number for number, link in enumerate(self._feeders)}
        self._place = {link: (place[stream], place[link]) for link, stream in self._stream.items()}
        self._copies: defaultdict[tuple[str, LinkId], list[LinkId]] = defaultdict(list)
        for link in handed:
            self._copies[link.head, self._stream[link]].append(link)
        self._fed: defaultdict[LinkId, list[LinkId]] = defaultdict(list)
        for link, before in self._feeders.items():
            for feeder in before:
                self._fed[feeder].append(link)

    def leaves_relay(self, link: LinkId) -> bool:
        return self._stream[link] == link

    def lost_without(self, silent: Iterable[LinkId]) -> set[str]:
        """The receivers that lack full rank when these links carry nothing."""
        carried, cut = dict(self._vectors), set(silent)

        def heard(link: LinkId) -> int:
            """A relay cannot tell by which link a stream arrived, so any copy of it will do."""
            return max(carried[copy] for copy in self._copies[link.head, self._stream[link]])

        affected = self._from(cut)
        for link in affected:
            before = self._feeders[link]
            if link in cut:
                carried[link] = 0
            elif len(before) > 1:
                carried[link] = gf256.mix(map(heard, before), map(self._code.coefficients[link].__getitem__, before))
            else:
                carried[link] = heard(before[0]) if self.leaves_relay(link) else carried[before[0]]
        paths, rate = self._plan.paths, self._plan.rate
        reached = {link.head for link in affected} & paths.keys()
        return {node for node in reached if gf256.Span(heard(path[-1]) for path in paths[node]).rank < rate}

    def _from(self, links: set[LinkId]) -> list[LinkId]:
        """These links and all that they feed, each after the links that carry its inputs."""
        found, waiting = set(links), list(links)
        while waiting:
            new = [link for link in self._fed[waiting.pop()] if link not in found]
            found.update(new)
            waiting += new
        return sorted(found, key=self._place.__getitem__)
