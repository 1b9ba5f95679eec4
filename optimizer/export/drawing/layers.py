"""Sugiyama's layered drawing: order each layer for few crossings, then line nodes up with their neighbours."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import pairwise
from statistics import fmean

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

Place = tuple[float, float]
_Layers = list[list[Hashable]]
_Neighbours = Mapping[Hashable, list[Hashable]]

_MOST_BENDS = 4000
_MOST_SWAPPED = 1500
_SWEEPS = 6
_BEND_WIDTH = 0.4


def place_in_layers(
    graph: "nx.DiGraph[str]", depths: Mapping[str, int]
) -> tuple[dict[str, Place], dict[tuple[str, str], list[Place]]]:
    """Each node's place, with depth 0 on top, and a bend for each layer that a link passes on its way down."""
    spans = {(tail, head): range(depths[tail] + 1, depths[head]) for tail, head in graph.edges}
    if sum(map(len, spans.values())) > _MOST_BENDS:
        spans = {ends: span for ends, span in spans.items() if not span}
    depth_of: dict[Hashable, int] = {node: depths[node] for node in graph}
    steps: nx.DiGraph[Hashable] = nx.DiGraph()
    steps.add_nodes_from(sorted(graph, key=depths.__getitem__))
    for (tail, head), span in spans.items():
        if depths[tail] < depths[head]:
            depth_of.update({(tail, head, depth): depth for depth in span})
            nx.add_path(steps, [tail, *((tail, head, depth) for depth in span), head])
    by_depth: defaultdict[int, list[Hashable]] = defaultdict(list)
    for node in nx.dfs_preorder_nodes(steps):
        by_depth[depth_of[node]].append(node)
    layers = [by_depth[depth] for depth in sorted(by_depth)]
    above = {node: list(steps.predecessors(node)) for node in steps}
    below = {node: list(steps.successors(node)) for node in steps}
    _untangle(layers, above, below)
    x = _line_up(layers, above, below)
    bends = {ends: [(x[*ends, depth], float(-depth)) for depth in span] for ends, span in spans.items() if span}
    return {node: (x[node], -depths[node]) for node in graph}, bends


def _untangle(layers: _Layers, above: _Neighbours, below: _Neighbours) -> None:
    """Sort each layer by its neighbours' mean rank, downward and upward in turn, then swap pairs that cross."""
    rank = {node: (position + 0.5) / len(layer) for layer in layers for position, node in enumerate(layer)}

    def crossings(left: Hashable, right: Hashable) -> int:
        return sum(rank[a] > rank[b] for side in (above, below) for a in side[left] for b in side[right])

    for sweep in range(2 * _SWEEPS + 1):
        side = below if sweep % 2 else above
        for layer in reversed(layers) if sweep % 2 else layers:
            layer.sort(key=lambda node: fmean([rank[other] for other in side[node] or [node]]))
            rank.update({node: (position + 0.5) / len(layer) for position, node in enumerate(layer)})
        if len(rank) > _MOST_SWAPPED:
            continue
        for layer in layers * 2:
            for first, second in pairwise(range(len(layer))):
                left, right = layer[first], layer[second]
                if crossings(right, left) < crossings(left, right):
                    layer[first], layer[second] = right, left
                    rank[left], rank[right] = rank[right], rank[left]


def _line_up(layers: _Layers, above: _Neighbours, below: _Neighbours) -> dict[Hashable, float]:
    """Move each layer as near to its neighbours as its order and its nodes' widths allow."""
    packed = []
    for layer in layers:
        widths = np.array([1.0 if isinstance(node, str) else _BEND_WIDTH for node in layer])
        packed.append(np.cumsum(widths) - widths / 2 - widths.sum() / 2)
    rows = list(zip(layers, packed, strict=True))
    x = {node: float(at) for layer, tight in rows for node, at in zip(layer, tight, strict=True)}
    widest = max(range(len(rows)), key=lambda depth: packed[depth][-1])
    # The widest layer sets the width, and the others follow it outward.
    passes = [(rows[:widest][::-1], [below]), (rows[widest + 1 :], [above])] + [(rows, [above, below])] * 3
    for some, sides in passes:
        for layer, tight in some:
            targets = [fmean([x[other] for side in sides for other in side[node]] or [x[node]]) for node in layer]
            x.update(zip(layer, (isotonic_regression(targets - tight).x + tight).tolist(), strict=True))
    return x
