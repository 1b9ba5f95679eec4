"""Computes the curve along which each link is drawn."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from optimizer.export.drawing.layout import Layout, Points
from topologies import LinkId

_SAMPLES = np.linspace(0, 1, 17)[:, None]
_WIDEST_FAN = 60.0


def link_curves(layout: Layout, gap: float) -> dict[LinkId, Points]:
    """Return each link's points from tail to head. Parallel and opposite links bend to be `gap` apart."""
    bundles: defaultdict[tuple[str, ...], list[LinkId]] = defaultdict(list)
    for link in layout.links:
        bundles[tuple(sorted(link[:2]))].append(link)
    curves = {}
    for (first, second), bundle in bundles.items():
        dx, dy = layout.places[second] - layout.places[first]
        sideways = np.array([dy, -dx]) / max(np.hypot(dx, dy), 1e-9) * min(gap, _WIDEST_FAN / len(bundle))
        for position, link in enumerate(sorted(bundle)):
            line = _line(layout, link)
            share = _SAMPLES if len(line) == len(_SAMPLES) else np.linspace(0, 1, len(line))[:, None]
            curves[link] = line + 4 * share * (1 - share) * (position - (len(bundle) - 1) / 2) * sideways
    return curves


def arrowheads(curves: Sequence[Points], length: float) -> Points:
    """A triangle a little past the middle of each curve, where no node hides it."""
    steps = np.array([curve[len(curve) * 3 // 5 - 1 :][:2] for curve in curves]).reshape(-1, 2, 2)
    centre, forward = steps.mean(axis=1), steps[:, 1] - steps[:, 0]
    forward *= length / 2 / np.maximum(np.linalg.norm(forward, axis=1, keepdims=True), 1e-9)
    sideways = forward[:, ::-1] * (0.75, -0.75)
    return np.stack([centre + forward, centre - forward + sideways, centre - forward - sideways], axis=1)


def _line(layout: Layout, link: LinkId) -> Points:
    tail, head = layout.places[link.tail], layout.places[link.head]
    if (bends := layout.bends.get((link.tail, link.head))) is None:
        return tail + _SAMPLES * (head - tail)
    line = np.vstack([tail, bends, head])
    for _ in range(3):  # Chaikin's corner cutting.
        cuts = np.stack([0.75 * line[:-1] + 0.25 * line[1:], 0.25 * line[:-1] + 0.75 * line[1:]], axis=1)
        line = np.vstack([tail, cuts.reshape(-1, 2), head])
    return line
