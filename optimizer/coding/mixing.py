"""Chooses a coding vector for each stream: by backtracking over GF(2), and greedily over GF(2^8)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, islice
from random import Random
from typing import NamedTuple

from optimizer.coding import gf256

_SPARE_STEPS = 30_000
"""The number of steps that a search may spend on backtracking, besides a few passes over the streams."""
_SPARE_PASSES = 7
_OPENING_STEPS = 2
_LISTED_INPUTS = 5
_XOR_TRIES = 16
_RANDOM_TRIES = 4096


@dataclass(frozen=True, slots=True)
class Stream:
    """A stream whose coding vector is to be chosen. Streams are named by their position in a list.

    It combines the earlier streams `inputs`. A stream of the source has no inputs and combines the datagrams; such
    streams come first in the list.

    Its vector must lie outside the span of each group of earlier streams in `independent_of`. The search jumps back to
    the first group that rejects a vector, so it is fastest if groups of early streams come first.
    """

    inputs: tuple[int, ...]
    independent_of: tuple[tuple[int, ...], ...]


class Mix(NamedTuple):
    """The factors that a stream applies to its inputs, and the coding vector that results."""

    coefficients: tuple[int, ...]
    vector: int


_Options = Callable[[tuple[int, ...], bool], Iterator[Mix]]
"""Yields the combinations to try, best first, given the inputs' vectors and whether this is at the source."""


class _SpanMembership(dict[int, bool]):
    """Caches whether vectors lie in one span, since a search tests the same few vectors many times."""

    def __init__(self, vectors: Iterable[int]) -> None:
        self._span = gf256.Span(vectors)

    def __missing__(self, vector: int) -> bool:
        return self.setdefault(vector, vector in self._span)


class Spans(dict[tuple[int, ...], _SpanMembership]):
    """A cache in which `spans[vectors][vector]` says whether `vector` lies in the span of `vectors`."""

    def __missing__(self, vectors: tuple[int, ...]) -> _SpanMembership:
        return self.setdefault(vectors, _SpanMembership(vectors))


@dataclass(slots=True)
class _Choice:
    """The search's state for one stream. `conflict_set` holds the earlier streams that ruled out its options."""

    options: Iterator[Mix]
    independent_of: list[tuple[tuple[int, ...], _SpanMembership]]
    conflict_set: set[int]

    def accepts(self, vector: int) -> bool:
        for group, inside in self.independent_of:
            if inside[vector]:
                self.conflict_set.update(group)
                return False
        return True


def xor_mixes(streams: Sequence[Stream], rate: int, effort: float = 1.0) -> list[Mix] | None:
    """Choose an XOR for each stream, by depth-first search with conflict-directed backjumping.

    Returns None if there is no XOR code, or if the search runs out of steps. `effort` scales the steps allowed for
    backtracking.
    """
    mixes: list[Mix] = []
    vectors: list[int] = []
    choices: list[_Choice] = []
    spans = Spans()
    one_pass = sum(_OPENING_STEPS + rate + len(stream.independent_of) for stream in streams)
    steps = one_pass + effort * (_SPARE_STEPS + _SPARE_PASSES * one_pass)
    while len(mixes) < len(streams):
        if len(choices) == len(mixes):
            choices.append(_open(streams[len(mixes)], vectors, rate, spans, _xor_options))
            steps -= _OPENING_STEPS + len(choices[-1].independent_of)
        choice = choices[-1]
        for mix in choice.options:
            if (steps := steps - 1) < 0:
                return None
            if choice.accepts(mix.vector):
                mixes.append(mix)
                vectors.append(mix.vector)
                break
        else:
            if not choice.conflict_set:
                return None
            latest_conflict = max(choice.conflict_set)
            del choices[latest_conflict + 1 :], mixes[latest_conflict:], vectors[latest_conflict:]
            choices[latest_conflict].conflict_set |= choice.conflict_set - {latest_conflict}
    return mixes


def gf256_mixes(streams: Sequence[Stream], rate: int) -> list[Mix] | None:
    """Give each stream its first acceptable combination over GF(2^8), without backtracking.

    Returns None if a stream has none, which happens only when hundreds of receivers share it.
    """
    mixes: list[Mix] = []
    vectors: list[int] = []
    spans = Spans()
    options = partial(_gf256_options, Random(0))
    for stream in streams:
        choice = _open(stream, vectors, rate, spans, options)
        if not (mix := next((mix for mix in choice.options if choice.accepts(mix.vector)), None)):
            return None
        mixes.append(mix)
        vectors.append(mix.vector)
    return mixes


def random_factors(random: Random, count: int) -> Iterator[tuple[int, ...]]:
    """Yield a limited number of tuples, each of `count` random factors that are not 0."""
    for _ in range(_RANDOM_TRIES):
        yield tuple([1 + int(random.random() * 255) for _ in range(count)])


def _open(stream: Stream, vectors: list[int], rate: int, spans: Spans, options: _Options) -> _Choice:
    """Set up the options and constraints of a stream, given the vectors of the streams before it."""
    vector_of = vectors.__getitem__
    if stream.inputs:
        candidates = options(tuple(map(vector_of, stream.inputs)), False)
    else:
        # Up to a change of basis, a new stream mixes the datagrams sent so far or is the next datagram.
        sent = (max(vectors, default=0).bit_length() + 7) // 8
        candidates = options(tuple(map(gf256.unit, range(min(sent + 1, rate)))), True)
        if sent < rate:
            candidates = (mix for mix in candidates if not mix.coefficients[-1] or not any(mix.coefficients[:-1]))
    independent_of = [(group, spans[tuple(map(vector_of, group))]) for group in stream.independent_of]
    return _Choice(candidates, independent_of, conflict_set=set(stream.inputs))


def _xor_options(inputs: tuple[int, ...], at_source: bool) -> Iterator[Mix]:
    return iter(_listed_xors(inputs, at_source)) if len(inputs) <= _LISTED_INPUTS else _xors(inputs, at_source)


@lru_cache(maxsize=4096)
def _listed_xors(inputs: tuple[int, ...], at_source: bool) -> tuple[Mix, ...]:
    return tuple(_xors(inputs, at_source))


def _xors(inputs: tuple[int, ...], at_source: bool) -> Iterator[Mix]:
    """Yield each distinct XOR of the inputs except 0.

    The source tries uncoded datagrams first, and a coding link tries the sum of all its feeders first.
    """
    count, seen = len(inputs), {0}
    # A feeder that depends linearly on the others gives no new XOR, and would double the sums to try.
    basis = range(count) if at_source or count <= _LISTED_INPUTS else gf256.basis_positions(inputs)
    sizes = range(1, len(basis) + 1)
    for size in sizes if at_source else reversed(sizes):
        for chosen in combinations(basis, size):
            coefficients = tuple(int(position in chosen) for position in range(count))
            if (vector := gf256.mix(inputs, coefficients)) not in seen:
                seen.add(vector)
                yield Mix(coefficients, vector)


def _gf256_options(random: Random, inputs: tuple[int, ...], at_source: bool) -> Iterator[Mix]:
    """Yield a few XORs, then random combinations. Each of those fails a given receiver about once in 256 times."""
    yield from islice(_xor_options(inputs, at_source), _XOR_TRIES + len(inputs))
    for coefficients in random_factors(random, len(inputs)):
        if vector := gf256.mix(inputs, coefficients):
            yield Mix(coefficients, vector)
