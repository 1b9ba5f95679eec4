"""Builds a linear network code for a plan: what each link carries, and how each coding link combines its inputs.

A link's feeders are the links that come just before it on some path. A link with several feeders is a coding link.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import chain, pairwise
from operator import itemgetter

from optimizer.coding import gf256
from optimizer.coding.mixing import Mix, Stream, gf256_mixes, xor_mixes
from optimizer.coding.protection.coding import protected_mixes
from optimizer.model.plan import Plan
from topologies import LinkId, NcmError
from topologies.errors import NoCodeFound

_FULL_SEARCHES = 4
_Routes = Sequence[Sequence[Sequence[int]]]
"""For each receiver, for each of its paths, the streams that the path carries in turn."""


@dataclass(frozen=True, slots=True)
class Code:
    """A linear network code for one plan.

    `vectors` gives each used link's coding vector, which is the combination of a generation's datagrams that it
    carries. `coefficients` gives each coding link's factor for every feeder. Some factors may be 0, but not all.
    """

    vectors: Mapping[LinkId, tuple[int, ...]]
    coefficients: Mapping[LinkId, Mapping[LinkId, int]]

    @property
    def is_xor(self) -> bool:
        """Whether every factor is 0 or 1, so that coding needs only XOR."""
        factors = (mix.values() for mix in self.coefficients.values())
        return all(max(row) <= 1 for row in (*set(self.vectors.values()), *factors))


def describe_mix(vector: Sequence[int]) -> str:
    """Write a coding vector as a sum of datagrams a, b, c and so on, or x1, x2 and so on if there are over 26.

    >>> describe_mix((1, 0, 7))
    'a⊕7c'
    """
    names = [chr(ord("a") + i) if len(vector) <= 26 else f"x{i + 1}" for i in range(len(vector))]
    terms = zip(vector, names, strict=True)
    return "⊕".join(f"{factor if factor > 1 else ''}{name}" for factor, name in terms if factor)


def build_code(plan: Plan, effort: float = 1.0) -> Code:
    """Build an XOR code if a bounded search finds one, or else a code over GF(2^8). The result is deterministic.

    `effort` scales the bound. A protected plan's code has been checked against the loss of each link.
    Raises NoCodeFound.
    """
    if plan.protect:
        return Code(*protected_mixes(plan, effort))
    fed_by = _stream_starts(plan)
    # Number the streams so that each comes after its inputs, and list the streams along each path.
    start_of: dict[LinkId, LinkId] = {}
    for path in chain.from_iterable(plan.paths.values()):
        start = path[0]
        for link in path:
            if link in fed_by:
                start = link
            start_of[link] = start
    earlier = {start: [start_of[feeder] for feeder in before] for start, before in fed_by.items()}
    number = {start: stream for stream, start in enumerate(TopologicalSorter(earlier).static_order())}
    inputs = [tuple(number[feeder] for feeder in earlier[start]) for start in number]
    routes = [[[number[link] for link in path if link in number] for path in own] for own in plan.paths.values()]

    mixes = _find_mixes(inputs, routes, plan.rate, effort)
    for receiver, own in zip(plan.paths, routes, strict=True):
        if gf256.Span(mixes[carried[-1]].vector for carried in own).rank < plan.rate:
            raise NcmError(f"{receiver} could not decode this plan's code; choose another plan")
    vectors = {start: gf256.unpack(mix.vector, plan.rate) for start, mix in zip(number, mixes, strict=True)}
    return Code(
        vectors={link: vectors[start] for link, start in start_of.items()},
        coefficients={
            start: dict(zip(fed_by[start], mix.coefficients, strict=True))
            for start, mix in zip(number, mixes, strict=True)
            if fed_by[start]
        },
    )


def build_codes(plans: Sequence[Plan], chosen: int | None) -> list[Code | None]:
    """Build a code for each plan.

    The chosen plan gets the full search for an XOR code. The others share the effort of a few searches, and get None if
    no code is found for them.
    """
    share = min(1.0, _FULL_SEARCHES / len(plans))
    return [build_code(plan) if number == chosen else _code_if_any(plan, share) for number, plan in enumerate(plans)]


def _code_if_any(plan: Plan, effort: float) -> Code | None:
    try:
        return build_code(plan, effort)
    except NoCodeFound:
        return None


def _stream_starts(plan: Plan) -> dict[LinkId, list[LinkId]]:
    """Map each link on which a new stream starts to its feeders.

    Those are the source's links and the coding links. Every other link repeats its feeder's stream, and leaving such
    links out makes this much faster than `feeders`.
    """
    starts: dict[LinkId, set[LinkId]] = {}
    first_feeder: dict[LinkId, LinkId] = {}
    for path in chain.from_iterable(plan.paths.values()):
        starts[path[0]] = set()
        for before, link in pairwise(path):
            if (first := first_feeder.setdefault(link, before)) != before:
                starts.setdefault(link, {first}).add(before)
    # Sorting makes the code independent of string hashing and of the paths' order.
    return {link: sorted(starts[link]) for link in sorted(starts)}


def _find_mixes(inputs: Sequence[tuple[int, ...]], routes: _Routes, rate: int, effort: float) -> list[Mix]:
    """Choose each stream's coding vector, preferring XOR.

    The first search requires a receiver's paths to have full rank after every coding link. That prunes early, and
    always has a solution in a large enough field. It misses XOR codes in which the paths lose rank and regain it later,
    so a second search checks only what arrives at the receivers.
    """
    stepwise = _streams(inputs, routes)
    if mixes := xor_mixes(stepwise, rate, effort):
        return mixes
    on_arrival = _streams(inputs, [[path[-1:] for path in own] for own in routes])
    if mixes := xor_mixes(on_arrival, rate, effort) or gf256_mixes(stepwise, rate):
        return mixes
    raise NoCodeFound(
        f"found no code over GF(2^8) that all {len(routes)} receivers can decode; "
        "split them over several multicast sessions"
    )


def _streams(inputs: Sequence[tuple[int, ...]], routes: _Routes) -> list[Stream]:
    """Require each stream to be linearly independent of the latest streams on the other paths of its receivers."""
    independent_of: defaultdict[int, set[tuple[int, ...]]] = defaultdict(set)
    for own in routes:
        latest: dict[int, int] = {}
        for stream, path in sorted([(stream, path) for path, carried in enumerate(own) for stream in carried]):
            latest.pop(path, None)
            independent_of[stream].add(tuple(latest.values()))
            latest[path] = stream
    latest_first = itemgetter(slice(None, None, -1))
    return [
        Stream(before, tuple(sorted(independent_of[stream], key=latest_first))) for stream, before in enumerate(inputs)
    ]
