"""Chooses where each node is drawn: by its coordinates if it has them, or else in layers or by graph distance."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from optimizer.export.drawing.layers import place_in_layers
from topologies import LinkId, Network

Points = NDArray[np.float64]

_WHOLE_NODES = 300
_WHOLE_LINKS = 1200
"""A network with no coordinates is unreadable above either size, so only the plan's links are drawn."""
_MARGIN = 32.0
_GOLDEN_ANGLE = 2.39996


@dataclass(frozen=True, slots=True)
class Layout:
    """The links to draw, their nodes' places, and the bends of links that pass several layers."""

    links: list[LinkId]
    places: dict[str, Points]
    bends: Mapping[tuple[str, str], Points] = field(default_factory=dict)


def lay_out(network: Network, source: str, used: Collection[LinkId], size: Points) -> Layout:
    """Fit the network into a box of this width and height, in typographic points."""
    links = [link.id for link in network.links]
    graph: nx.DiGraph[str] = nx.DiGraph(link[:2] for link in links)
    graph.add_nodes_from(network.nodes)
    if len(set(network.coordinates.values())) >= max(2, len(network.nodes) / 10):
        return Layout(links, _spread(_fill_in(graph.to_undirected(), _project(network.coordinates)), size))
    if len(network.nodes) > _WHOLE_NODES or len(links) > _WHOLE_LINKS:
        links = list(used)
        graph = nx.DiGraph(link[:2] for link in links)
        return _layered(links, graph, nx.single_source_shortest_path_length(graph, source), size)
    if nx.is_directed_acyclic_graph(graph):
        depths = {node: depth for depth, layer in enumerate(nx.topological_generations(graph)) for node in layer}
        return _layered(links, graph, depths, size)
    whole = graph.to_undirected()
    core = whole.edge_subgraph(whole.edges(nx.node_connected_component(whole, source)))
    return Layout(links, _spread(_fill_in(whole, dict(nx.kamada_kawai_layout(core))), size))


def _layered(links: list[LinkId], graph: "nx.DiGraph[str]", depths: Mapping[str, int], size: Points) -> Layout:
    places, bends = place_in_layers(graph, depths)
    everything = np.vstack([*places.values(), *bends.values()])
    low, extent = everything.min(axis=0), np.ptp(everything, axis=0)
    scale = np.minimum((size - 2 * _MARGIN) / np.maximum(extent, 1e-9), 170)

    def fit(points: object) -> Points:
        fitted: Points = (np.asarray(points) - low - extent / 2) * scale + size / 2
        return fitted

    return Layout(links, {n: fit(p) for n, p in places.items()}, {ends: fit(p) for ends, p in bends.items()})


def _project(coordinates: Mapping[str, tuple[float, float]]) -> dict[str, Points]:
    """Project degrees equirectangularly, true at the middle latitude. Other values are taken as plane coordinates."""
    points = np.array(list(coordinates.values()), dtype=np.float64)
    if (np.abs(points) <= (180, 90)).all():
        eastward = np.where(points[:, 0] < 0, points[:, 0] + 360, points[:, 0])
        if np.ptp(eastward) < 0.7 * np.ptp(points[:, 0]):  # The network spans the date line.
            points[:, 0] = eastward
        points[:, 0] *= max(0.2, np.cos(np.radians(points[:, 1].mean())))
    return dict(zip(coordinates, points / np.abs(points).max(), strict=True))


def _fill_in(graph: "nx.Graph[str]", known: dict[str, Points]) -> dict[str, Points]:
    """Put each node with no position at the mean of its neighbours. Disconnected nodes go in a row below."""
    places = dict(known)
    corners = np.array(list(known.values()))
    low, extent = corners.min(axis=0), np.ptp(corners, axis=0).max()
    for layer in list(nx.bfs_layers(graph, list(known)))[1:]:
        for node in layer:
            places[node] = np.mean([places[other] for other in graph[node] if other in places], axis=0)
    cut_off = [node for node in graph if node not in places]
    for position, node in enumerate(cut_off):
        places[node] = low + extent * np.array([position / max(len(cut_off), 10), -0.06])
    return {node: places[node] for node in graph}


def _spread(places: dict[str, Points], size: Points) -> dict[str, Points]:
    """Fill the box, and push apart the nodes that would hide each other."""
    points = _fit(np.array(list(places.values())), size)
    gap = min(34.0, 0.3 * float(np.sqrt(size.prod() / len(points))))
    # Nodes at the same position cannot be pushed apart, so they are first spread along a spiral.
    seen: dict[tuple[float, ...], int] = {}
    for point in points:
        spot = tuple((point // gap).tolist())
        rank = seen[spot] = seen.get(spot, -1) + 1
        point += 0.5 * gap * np.sqrt(rank) * np.array([np.cos(rank * _GOLDEN_ANGLE), np.sin(rank * _GOLDEN_ANGLE)])
    for _ in range(40):
        first, second = KDTree(points).query_pairs(0.98 * gap, output_type="ndarray").T
        apart = points[first] - points[second]
        distance = np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-9)
        push = 0.4 * apart / distance * (gap - distance)
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
    return dict(zip(places, _fit(points, size), strict=True))


def _fit(points: Points, size: Points) -> Points:
    extent = np.maximum(np.ptp(points, axis=0), 1e-12)
    fitted: Points = (points - points.min(axis=0) - extent / 2) * ((size - 2 * _MARGIN) / extent).min() + size / 2
    return fitted
