"""Puts labels where they cover neither each other nor a node."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from optimizer.export.drawing.layout import Points

_LONGEST_NAME = 28
_AROUND = ((1, 0), (-1, 0), (0, -1), (0, 1), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8))
_ALONG = (0.36, 0.3, 0.42, 0.24, 0.72, 0.78)


def shorten(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 9]}…{name[-8:]}"


class Labels:
    """Places labels one at a time, so the first get the best places. The axes' unit must be the typographic point."""

    def __init__(self, axes: Axes, nodes: Points, radius: float, lines: Points) -> None:
        """`lines` are points along the links, which labels avoid covering where they can."""
        self._axes = axes
        self._lines = lines
        self._size = np.array([axes.get_xlim()[1], axes.get_ylim()[1]])
        self._taken = np.hstack([nodes, np.full_like(nodes, radius)])  # Centres and half sizes.

    def add(self, text: str, place: Points, gap: float, size: float, needed: bool, **style: Any) -> None:
        """Put a label beside `place`. If no spot is free, it is left out unless it is `needed`."""
        half = _half_size(text, size)
        self._add_at_best(text, place + np.array(_AROUND) * (half + gap), size, needed, style)

    def add_on(self, text: str, curve: Points, size: float, needed: bool, **style: Any) -> None:
        """Put a label on a link, clear of its arrowhead."""
        style["bbox"] = {"boxstyle": "round,pad=0.12", "fc": "white", "ec": "0.75", "lw": 0.4}
        self._add_at_best(text, curve[[int(len(curve) * part) for part in _ALONG]], size, needed, style)

    def _add_at_best(self, text: str, centres: Points, size: float, needed: bool, style: dict[str, Any]) -> None:
        half = _half_size(text, size)
        clashes = (np.abs(centres[:, None] - self._taken[:, :2]) < half + self._taken[:, 2:]).all(axis=2).sum(axis=1)
        clashes += 3 * ((centres < half) | (centres > self._size - half)).any(axis=1)
        covered = (np.abs(centres[:, None] - self._lines) < half + 1).all(axis=2).sum(axis=1)
        best = np.lexsort((covered, clashes))[0]
        if needed or not clashes[best]:
            self._taken = np.vstack([self._taken, [*centres[best], *half]])
            style.setdefault("bbox", {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.7})
            x, y = centres[best]
            self._axes.text(x, y, shorten(text), size=size, ha="center", va="center", zorder=6, **style)


def _half_size(text: str, size: float) -> Points:
    return np.array([0.33 * size * len(shorten(text)) + 1, 0.6 * size])


def along(curves: Sequence[Points]) -> Points:
    """The curves' points, thinned so that placing a label stays quick."""
    points = np.vstack(curves)
    return points[:: 1 + len(points) // 6000]
