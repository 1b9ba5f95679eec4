"""Linear algebra over GF(2^8) with polynomial 0x11D, of which GF(2) is the subfield {0, 1}.

A vector is an int with one coordinate in each byte, lowest first, so that adding is XOR.
"""

from collections.abc import Iterable
from functools import cache

_POLYNOMIAL = 0x11D


def unit(position: int) -> int:
    """The vector that has 1 at this position and 0 elsewhere."""
    return 1 << 8 * position


def pack(vector: Iterable[int]) -> int:
    return int.from_bytes(bytes(vector), "little")


def unpack(vector: int, length: int) -> tuple[int, ...]:
    return tuple(vector.to_bytes(length, "little"))


def scale(vector: int, factor: int) -> int:
    """Multiply a vector by a field element.

    >>> unpack(scale(0x8001, 2), 2)
    (2, 29)
    """
    if factor < 2:
        return vector * factor
    coordinates = vector.to_bytes((vector.bit_length() + 7) // 8, "little")
    return int.from_bytes(coordinates.translate(_products(factor)), "little")


def mix(vectors: Iterable[int], coefficients: Iterable[int]) -> int:
    """The linear combination of the vectors with these coefficients."""
    total = 0
    for vector, coefficient in zip(vectors, coefficients, strict=True):
        total ^= scale(vector, coefficient)
    return total


class Span:
    """The subspace that some vectors span."""

    def __init__(self, vectors: Iterable[int]) -> None:
        self._rows: list[tuple[int, int]] = []  # Pairs of the bit offset of a row's leading 1, and the row.
        for vector in vectors:
            self.add(vector)

    def add(self, vector: int) -> bool:
        """Add a vector, and return whether it was independent of the earlier ones."""
        if rest := self._reduce(vector):
            offset = (rest.bit_length() - 1) & ~7
            lead = rest >> offset
            self._rows.append((offset, rest if lead == 1 else scale(rest, _products(lead).index(1))))
        return bool(rest)

    def __contains__(self, vector: int) -> bool:
        return not self._reduce(vector)

    @property
    def rank(self) -> int:
        return len(self._rows)

    def _reduce(self, vector: int) -> int:
        for offset, row in self._rows:
            if factor := vector >> offset & 0xFF:
                vector ^= row if factor == 1 else scale(row, factor)
        return vector


def basis_positions(vectors: Iterable[int]) -> list[int]:
    """The positions of the vectors that are independent of those before them."""
    span = Span(())
    return [position for position, vector in enumerate(vectors) if span.add(vector)]


@cache
def _products(factor: int) -> bytes:
    """The multiplication table of `factor` with each of the 256 field elements."""
    table = [0]
    for _ in range(8):
        table += [product ^ factor for product in table]
        factor = factor << 1 ^ (_POLYNOMIAL if factor & 0x80 else 0)
    return bytes(table)
