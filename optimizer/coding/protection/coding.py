"""Builds one fixed code with which every receiver can decode after the loss of any one link, or node.

Each pair of a receiver and a failure is treated as a separate receiver, whose R paths are those that the failure leaves
intact (R is the rate). Each coding link in turn takes the first coefficients that keep all of them at rank R.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, islice
from random import Random

from optimizer.coding import gf256
from optimizer.coding.mixing import Spans, Stream, gf256_mixes, random_factors, xor_mixes
from optimizer.coding.protection.failures import Coefficients, Failure, StreamGraph, check_protection
from optimizer.model.plan import Plan
from topologies import LinkId
from topologies.errors import NoCodeFound

_XOR_TRIES = 64
_Constraint = tuple[tuple[int, ...], tuple[int, ...]]
"""The combination of the first vectors must lie outside the span of the second."""


@dataclass(slots=True)
class _Receiver:
    """A receiver while the code is being built.

    `reached` is the latest stream on each of its paths. Each of `cases` is the index of a failure, and the path that
    the receiver must decode without.
    """

    reached: list[LinkId]
    cases: list[tuple[int, int]]


def protected_mixes(plan: Plan, effort: float) -> tuple[dict[LinkId, tuple[int, ...]], Coefficients]:
    """Return each link's coding vector when no link has failed, and each coding link's coefficients."""
    graph = StreamGraph(plan)
    failures, sent = graph.failures(of_nodes=plan.protect == "node"), _source_vectors(plan, effort)
    vectors = [dict(sent) for _ in failures]
    served: defaultdict[LinkId, list[tuple[_Receiver, int]]] = defaultdict(list)
    for node, own in plan.paths.items():
        receiver = _Receiver([path[0] for path in own], _cases(graph, node, failures))
        for path, links in enumerate(own):
            for link in graph.coding.keys() & links:
                served[link].append((receiver, path))

    coefficients, spans, random = {}, Spans(), Random(0)
    for link, before in graph.coding.items():
        inputs = [
            tuple(graph.received(feeder, known, failure.silent) for feeder in before)
            for failure, known in zip(failures, vectors, strict=True)
        ]
        constraints: set[_Constraint] = set()
        for receiver, path in served[link]:
            constraints.update(_constraints(receiver, path, inputs, vectors))
        factors = _first_fit(len(before), sorted(constraints), spans, random)
        coefficients[link] = dict(zip(before, factors, strict=True))
        mixes = {received: gf256.mix(received, factors) for received in set(inputs)}
        for received, known in zip(inputs, vectors, strict=True):
            known[link] = mixes[received]
        for receiver, path in served[link]:
            receiver.reached[path] = link
    check_protection(graph, sent, coefficients)
    return {link: gf256.unpack(vectors[0][stream], plan.rate) for link, stream in graph.stream.items()}, coefficients


def _source_vectors(plan: Plan, effort: float) -> dict[LinkId, int]:
    """Choose the source's vectors so that any R of a receiver's R + 1 are independent, as a, b and a⊕b are."""
    links = sorted({path[0] for own in plan.paths.values() for path in own})
    number = {link: stream for stream, link in enumerate(links)}
    independent_of: list[set[tuple[int, ...]]] = [set() for _ in links]
    for own in plan.paths.values():
        streams = sorted(number[path[0]] for path in own)
        for place, stream in enumerate(streams):
            independent_of[stream].update(combinations(streams[:place], min(place, plan.rate - 1)))
    source_streams = [Stream((), tuple(sorted(groups))) for groups in independent_of]
    mixes = xor_mixes(source_streams, plan.rate, effort) or gf256_mixes(source_streams, plan.rate)
    if not mixes:
        raise _no_code()
    return {link: mix.vector for link, mix in zip(links, mixes, strict=True)}


def _cases(graph: StreamGraph, receiver: str, failures: Sequence[Failure]) -> list[tuple[int, int]]:
    """List the failures that affect a receiver, each with the path that it then loses.

    With no failure, any one path may be missing. The spare path then also repairs random packet loss.
    """
    paths = graph.plan.paths[receiver]
    upstream = {path[-1] for path in paths}
    for link in reversed(graph.feeders):
        if link in upstream:
            upstream.update(graph.feeders[link])
    path_of = {link: number for number, path in enumerate(paths) for link in path}
    cases = {(frozenset[LinkId](), number): 0 for number in range(len(paths))}
    for number, failure in enumerate(failures):
        if (relevant := failure.silent & upstream) and not graph.is_beyond_protection(receiver, failure):
            cases.setdefault((relevant, max(path_of.get(link, 0) for link in relevant)), number)
    return [(failure, path) for (_, path), failure in cases.items()]


def _constraints(
    receiver: _Receiver, path: int, inputs: Sequence[tuple[int, ...]], vectors: Sequence[Mapping[LinkId, int]]
) -> Iterator[_Constraint]:
    """Yield what a coding link on this path must satisfy for the receiver to keep full rank in each case."""
    numbered = list(enumerate(receiver.reached))
    others = [[stream for number, stream in numbered if number not in (path, missing)] for missing, _ in numbered]
    for failure, missing in receiver.cases:
        if missing != path:
            yield inputs[failure], tuple(map(vectors[failure].__getitem__, others[missing]))


def _first_fit(count: int, constraints: list[_Constraint], spans: Spans, random: Random) -> tuple[int, ...]:
    """Find factors that meet all constraints: an XOR if possible, or else random ones.

    Random factors violate a given constraint about once in 256 times.
    """
    subsets = chain.from_iterable(combinations(range(count), size) for size in range(count, 0, -1))
    xors = (tuple(int(place in subset) for place in range(count)) for subset in islice(subsets, _XOR_TRIES))
    for factors in chain(xors, random_factors(random, count)):
        if not any(spans[independent_of][gf256.mix(received, factors)] for received, independent_of in constraints):
            return factors
    raise _no_code()


def _no_code() -> NoCodeFound:
    return NoCodeFound(
        "found no code over GF(2^8) that protects all receivers against every link; "
        "split them over several multicast sessions"
    )
