"""One fixed code under which every receiver keeps full rank in every failure.

A receiver in a failure counts as a receiver of its own, with R paths that the failure spares. Each coding link in
turn takes the first coefficients that keep all of these at rank R.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, islice
from random import Random

from optimizer.coding import gf256
from optimizer.coding.mixing import Spans, Stream, gf256_mixes, random_factors, xor_mixes
from optimizer.coding.protection.failures import Coefficients, Failure, Wiring, check_protection
from optimizer.model.plan import Plan
from topologies import LinkId
from topologies.errors import NoCodeFound

_XOR_TRIES = 64
_Need = tuple[tuple[int, ...], tuple[int, ...]]
"""The mix of the first vectors must lie outside the span of the second."""


@dataclass(slots=True)
class _Receiver:
    """`reached` is the latest stream on each path. A case is a failure's number and the path to do without."""

    reached: list[LinkId]
    cases: list[tuple[int, int]]


def protected_mixes(plan: Plan, effort: float) -> tuple[dict[LinkId, tuple[int, ...]], Coefficients]:
    """Each link's vector while nothing is lost, and each coding link's coefficients."""
    wiring = Wiring(plan)
    failures, sent = wiring.failures(), _source_vectors(plan, effort)
    vectors = [dict(sent) for _ in failures]
    served: defaultdict[LinkId, list[tuple[_Receiver, int]]] = defaultdict(list)
    for own in plan.paths.values():
        receiver = _Receiver([path[0] for path in own], _cases(wiring, own, failures))
        for path, links in enumerate(own):
            for link in wiring.coding.keys() & links:
                served[link].append((receiver, path))

    coefficients, spans, random = {}, Spans(), Random(0)
    for link, before in wiring.coding.items():
        inputs = [
            tuple(wiring.heard(feeder, known, failure.silent) for feeder in before)
            for failure, known in zip(failures, vectors, strict=True)
        ]
        needs = {need for receiver, path in served[link] for need in _needs(receiver, path, inputs, vectors)}
        factors = _first_fit(len(before), sorted(needs), spans, random)
        coefficients[link] = dict(zip(before, factors, strict=True))
        mixes = {heard: gf256.mix(heard, factors) for heard in set(inputs)}
        for heard, known in zip(inputs, vectors, strict=True):
            known[link] = mixes[heard]
        for receiver, path in served[link]:
            receiver.reached[path] = link
    check_protection(wiring, sent, coefficients)
    return {link: gf256.unpack(vectors[0][stream], plan.rate) for link, stream in wiring.stream.items()}, coefficients


def _source_vectors(plan: Plan, effort: float) -> dict[LinkId, int]:
    """Any R of the R + 1 that start a receiver's paths are independent, as a, b and a⊕b are."""
    links = sorted({path[0] for own in plan.paths.values() for path in own})
    number = {link: stream for stream, link in enumerate(links)}
    rivals: list[set[tuple[int, ...]]] = [set() for _ in links]
    for own in plan.paths.values():
        streams = sorted(number[path[0]] for path in own)
        for place, stream in enumerate(streams):
            rivals[stream].update(combinations(streams[:place], min(place, plan.rate - 1)))
    wanted = [Stream((), tuple(sorted(groups))) for groups in rivals]
    mixes = xor_mixes(wanted, plan.rate, effort) or gf256_mixes(wanted, plan.rate)
    if not mixes:
        raise _no_code()
    return {link: mix.vector for link, mix in zip(links, mixes, strict=True)}


def _cases(wiring: Wiring, paths: Sequence[Sequence[LinkId]], failures: Sequence[Failure]) -> list[tuple[int, int]]:
    """With nothing cut, any one path may be missing, so that the spare one also repairs a random loss."""
    upstream = {path[-1] for path in paths}
    for link in reversed(wiring.feeders):
        if link in upstream:
            upstream.update(wiring.feeders[link])
    path_of = {link: number for number, path in enumerate(paths) for link in path}
    cases = {(frozenset[LinkId](), number): 0 for number in range(len(paths))}
    for number, failure in enumerate(failures):
        if felt := failure.silent & upstream:
            cases.setdefault((felt, max(path_of.get(link, 0) for link in felt)), number)
    return [(failure, path) for (_, path), failure in cases.items()]


def _needs(
    receiver: _Receiver, path: int, inputs: Sequence[tuple[int, ...]], vectors: Sequence[Mapping[LinkId, int]]
) -> Iterator[_Need]:
    numbered = list(enumerate(receiver.reached))
    others = [[stream for number, stream in numbered if number not in (path, missing)] for missing, _ in numbered]
    for failure, missing in receiver.cases:
        if missing != path:
            yield inputs[failure], tuple(map(vectors[failure].__getitem__, others[missing]))


def _first_fit(count: int, needs: list[_Need], spans: Spans, random: Random) -> tuple[int, ...]:
    """An XOR if one fits, else random factors, which fail each need about once in 256 times."""
    subsets = chain.from_iterable(combinations(range(count), size) for size in range(count, 0, -1))
    xors = (tuple(int(place in subset) for place in range(count)) for subset in islice(subsets, _XOR_TRIES))
    for factors in chain(xors, random_factors(random, count)):
        if not any(spans[rivals][gf256.mix(heard, factors)] for heard, rivals in needs):
            return factors
    raise _no_code()


def _no_code() -> NoCodeFound:
    return NoCodeFound(
        "found no code over GF(2^8) that protects all receivers against every link; "
        "split them over several multicast sessions"
    )
