"""Where the web UI draws each switch: as `ncm plan --plot` does, and by a quicker method in a large network."""

import functools
import threading
from collections.abc import Mapping, Set
from typing import Any

import networkx as nx
import numpy as np

from ncm_ryu.api.answers import Bend, Layout
from ncm_ryu.controller.model.view import TopologyConfig, View
from topologies import Link, Network

_Pair = tuple[str, str]
_Spot = tuple[float, float]

_BOX = np.array([800.0, 600.0])
_MOST_NODES, _MOST_LINKS = 200, 1200
"""Layers and springs take seconds above these sizes."""
_PIVOTS = 30
_one_at_a_time = threading.Lock()


def layout_document(view: View, config: TopologyConfig) -> Layout:
    """Lay the switches out. Links that are down count too, so that a fault moves nothing. Keep it off the loop."""
    switches = set(view.switches.values())
    pairs = {link[:2] for link, mapped in view.links.items() if mapped.link.capacity_mbps and None not in mapped.ports}
    return place_nodes(switches, pairs, config.network.coordinates)


def place_nodes(nodes: Set[str], pairs: Set[_Pair], coordinates: Mapping[str, _Spot]) -> Layout:
    """Lay out these nodes, given the tail and head of each link, and any coordinates that are known."""
    known = sorted((node, spot) for node, spot in coordinates.items() if node in nodes)
    with _one_at_a_time:
        return _document(tuple(sorted(nodes)), tuple(sorted(pairs)), tuple(known))


@functools.lru_cache(maxsize=1)
def _document(nodes: tuple[str, ...], pairs: tuple[_Pair, ...], known: tuple[tuple[str, _Spot], ...]) -> Layout:
    if len(nodes) < 2:
        return Layout(aspect=None, places=dict.fromkeys(nodes, (0.5, 0.5)), bends=[])
    # SciPy is slow to import, and nobody may ever open the web UI.
    from optimizer.export.drawing.layout import lay_out

    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(pair for pair in pairs if pair[0] != pair[1])
    coordinates: Mapping[str, _Spot] = dict(known)
    mapped = len(set(coordinates.values())) >= max(2, len(nodes) / 10)
    layered = not mapped and nx.is_directed_acyclic_graph(graph)
    whole = graph.to_undirected()
    large = len(nodes) > _MOST_NODES or len(pairs) > _MOST_LINKS
    if not mapped and large:
        coordinates, layered = _by_distance(whole), False
    elif not mapped and not layered:
        graph.add_edges_from(_ties(whole))
    network = Network("", nodes, tuple(Link(*pair) for pair in graph.edges), coordinates=coordinates)
    layout = lay_out(network, nodes[0], (), _BOX)

    points = np.vstack([*layout.places.values(), *layout.bends.values()])
    middle, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.maximum(np.ptp(points, axis=0), 1.0)

    def scaled(spots: object) -> Any:
        return ((np.asarray(spots) - middle) / extent * (1, -1) + 0.5).round(4).tolist()

    return Layout(
        aspect=None if layered else round(float(extent[0] / extent[1]), 4),
        places={node: scaled(spot) for node, spot in layout.places.items()},
        bends=[Bend(source=tail, target=head, points=scaled(spots)) for (tail, head), spots in layout.bends.items()],
    )


def _ties(graph: "nx.Graph[str]") -> list[_Pair]:
    """Links that are never drawn, which join the graph's parts at outer nodes, so that they lie side by side."""
    outer = [sorted(part, key=lambda node: (graph.degree[node], node)) for part in nx.connected_components(graph)]
    return [(outer[(place - 1) // 2][:2][-1], outer[place][0]) for place in range(1, len(outer))]


def _by_distance(graph: "nx.Graph[str]") -> dict[str, _Spot]:
    """Pivot MDS (Brandes and Pich): the plane that best keeps the hop counts to a few far-apart nodes.

    Parts that no link joins are taken to be a little further apart than any nodes that are joined.
    """
    nodes = list(graph)
    columns, nearest = [], np.full(len(nodes), np.inf)
    for _ in range(min(_PIVOTS, len(nodes))):
        hops = nx.single_source_shortest_path_length(graph, nodes[int(nearest.argmax())])
        columns.append([hops.get(node, np.inf) for node in nodes])
        nearest = np.minimum(nearest, columns[-1])
    table = np.array(columns).T
    squares = np.minimum(table, table[np.isfinite(table)].max() + 2) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    plane = axes[:, :2] * np.sqrt(lengths[:2])
    # Nodes that the pivots cannot tell apart get a spot each, and the scale keeps them from passing for degrees.
    plane += np.random.default_rng(0).uniform(-0.01, 0.01, plane.shape) * np.abs(plane).max()
    return {node: (x, y) for node, (x, y) in zip(nodes, (1000 * plane / np.abs(plane).max()).tolist(), strict=True)}
