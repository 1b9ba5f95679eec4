"""Chooses a coding vector for each stream: by backtracking over GF(2), and greedily over GF(2^8)."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, islice
from random import Random
from typing import NamedTuple

from optimizer.coding import gf256

_SPARE_STEPS = 30_000
"""The work that a search may do beyond a few passes over the streams."""
_SPARE_PASSES = 7
_OPENING_STEPS = 2
_LISTED_INPUTS = 5
_XOR_TRIES = 16
_RANDOM_TRIES = 4096


@dataclass(frozen=True, slots=True)
class Stream:
    """A mix of the earlier streams `inputs`, or of the datagrams themselves if there are none.

    Its vector must lie outside the span of each group of earlier streams in `rivals`.
    A refusal is blamed on the first group that fits, so the search jumps furthest if early groups come first.
    In a sequence of streams, those with no inputs come first.
    """

    inputs: tuple[int, ...]
    rivals: tuple[tuple[int, ...], ...]


class Mix(NamedTuple):
    coefficients: tuple[int, ...]
    vector: int


_Options = Callable[[tuple[int, ...], bool], Iterator[Mix]]
"""The mixes to try, best first, given the inputs' vectors and whether the source mixes them."""


class _Inside(dict[int, bool]):
    """Whether a vector lies in one span. A search asks the same few questions again and again."""

    def __init__(self, vectors: Iterable[int]) -> None:
        self._span = gf256.Span(vectors)

    def __missing__(self, vector: int) -> bool:
        return self.setdefault(vector, vector in self._span)


class Spans(dict[tuple[int, ...], _Inside]):
    """`spans[vectors][vector]` tells whether the vector lies in their span, and remembers."""

    def __missing__(self, vectors: tuple[int, ...]) -> _Inside:
        return self.setdefault(vectors, _Inside(vectors))


@dataclass(slots=True)
class _Choice:
    """The search's place at one stream. `culprits` are the earlier streams that ruled out its options."""

    options: Iterator[Mix]
    rivals: list[tuple[tuple[int, ...], _Inside]]
    culprits: set[int]

    def accepts(self, vector: int) -> bool:
        for group, inside in self.rivals:
            if inside[vector]:
                self.culprits.update(group)
                return False
        return True


def xor_mixes(streams: Sequence[Stream], rate: int, effort: float = 1.0) -> list[Mix] | None:
    """An XOR for each stream, by depth-first search with conflict-directed backjumping.

    None if there is none, or if the search's steps ran out. `effort` scales the steps left for backtracking.
    """
    mixes: list[Mix] = []
    vectors: list[int] = []
    choices: list[_Choice] = []
    spans = Spans()
    one_pass = sum(_OPENING_STEPS + rate + len(stream.rivals) for stream in streams)
    steps = one_pass + effort * (_SPARE_STEPS + _SPARE_PASSES * one_pass)
    while len(mixes) < len(streams):
        if len(choices) == len(mixes):
            choices.append(_open(streams[len(mixes)], vectors, rate, spans, _xor_options))
            steps -= _OPENING_STEPS + len(choices[-1].rivals)
        choice = choices[-1]
        for mix in choice.options:
            if (steps := steps - 1) < 0:
                return None
            if choice.accepts(mix.vector):
                mixes.append(mix)
                vectors.append(mix.vector)
                break
        else:
            if not choice.culprits:
                return None
            culprit = max(choice.culprits)
            del choices[culprit + 1 :], mixes[culprit:], vectors[culprit:]
            choices[culprit].culprits |= choice.culprits - {culprit}
    return mixes


def gf256_mixes(streams: Sequence[Stream], rate: int) -> list[Mix] | None:
    """The first acceptable mix for each stream. A dead end takes hundreds of receivers on one stream."""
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
    """A bounded supply of `count` factors at a time, none of them 0."""
    for _ in range(_RANDOM_TRIES):
        yield tuple([1 + int(random.random() * 255) for _ in range(count)])


def _open(stream: Stream, vectors: list[int], rate: int, spans: Spans, options: _Options) -> _Choice:
    vector_of = vectors.__getitem__
    if stream.inputs:
        candidates = options(tuple(map(vector_of, stream.inputs)), False)
    else:
        # Up to a change of basis, a new stream mixes the datagrams sent so far or is the next datagram.
        sent = (max(vectors, default=0).bit_length() + 7) // 8
        candidates = options(tuple(map(gf256.unit, range(min(sent + 1, rate)))), True)
        if sent < rate:
            candidates = (mix for mix in candidates if not mix.coefficients[-1] or not any(mix.coefficients[:-1]))
    rivals = [(group, spans[tuple(map(vector_of, group))]) for group in stream.rivals]
    return _Choice(candidates, rivals, culprits=set(stream.inputs))


def _xor_options(inputs: tuple[int, ...], at_source: bool) -> Iterator[Mix]:
    return iter(_listed_xors(inputs, at_source)) if len(inputs) <= _LISTED_INPUTS else _xors(inputs, at_source)


@lru_cache(maxsize=4096)
def _listed_xors(inputs: tuple[int, ...], at_source: bool) -> tuple[Mix, ...]:
    return tuple(_xors(inputs, at_source))


def _xors(inputs: tuple[int, ...], at_source: bool) -> Iterator[Mix]:
    """Each distinct XOR but 0. The source prefers plain datagrams, and a coding link the sum of all its feeders."""
    count, seen = len(inputs), {0}
    # A feeder that the others can stand in for adds no XOR, but doubles the sums to try.
    basis = range(count) if at_source or count <= _LISTED_INPUTS else gf256.basis_positions(inputs)
    for size in range(1, len(basis) + 1) if at_source else range(len(basis), 0, -1):
        for chosen in combinations(basis, size):
            coefficients = tuple(int(position in chosen) for position in range(count))
            if (vector := gf256.mix(inputs, coefficients)) not in seen:
                seen.add(vector)
                yield Mix(coefficients, vector)


def _gf256_options(random: Random, inputs: tuple[int, ...], at_source: bool) -> Iterator[Mix]:
    """The first XORs, then seeded random mixes, each of which fails one receiver in about 256."""
    yield from islice(_xor_options(inputs, at_source), _XOR_TRIES + len(inputs))
    for coefficients in random_factors(random, len(inputs)):
        if vector := gf256.mix(inputs, coefficients):
            yield Mix(coefficients, vector)
