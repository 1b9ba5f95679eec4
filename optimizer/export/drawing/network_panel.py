"""A plan on its network: links coloured by what they carry, with the terminals and coding links marked."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from optimizer.export.drawing.curves import arrowheads, link_curves
from optimizer.export.drawing.labels import Labels, along, shorten
from optimizer.export.drawing.layout import Layout, Points, lay_out
from optimizer.export.drawing.traffic import Traffic
from optimizer.model.allocation import Demand
from topologies import LinkId, Network, Request

_STREAM_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#7b4fbf", "#9a9a00")
_OTHER_STREAMS = "#555555"
_CODING = "#d7191c"
_CODING_HALO = "#ff9494"
_UNUSED = "#d0d0d0"
_MOST_LABELS = 250
_MOST_ARROWS = 1500
_CROWD = 60
"""Up to this many terminals or coding links are labelled even where there is no room."""


def draw_network(axes: Axes, network: Network, request: Request | Demand, traffic: Traffic) -> list[Line2D]:
    """Draw the network with the traffic on it, and return the entries for the legend."""
    size = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    axes.set(xlim=(0, size[0]), ylim=(0, size[1]))
    axes.set_axis_off()
    layout = lay_out(network, request.source, traffic.kinds, size)
    if len(layout.links) < len(network.links):
        shown = f"Only the plan's {len(layout.links):,} of the network's {len(network.links):,} links are drawn."
        axes.text(0, 0, shown, size=9, color="0.4", va="bottom")
    scale = float(np.clip(np.sqrt(size.prod() / len(layout.places)) / 80, 0.4, 1.4))
    curves = link_curves(layout, gap=7 * scale)
    legend = _draw_nodes(axes, layout, request, traffic, scale) + _draw_links(axes, curves, traffic, scale)
    _draw_labels(axes, layout, curves, request, traffic, scale)
    return legend


def _draw_nodes(axes: Axes, layout: Layout, request: Request | Demand, traffic: Traffic, scale: float) -> list[Line2D]:
    on_plan = {link.head for link in traffic.kinds}.difference(request.receivers)
    others = layout.places.keys() - on_plan - {request.source, *request.receivers}
    strong = max(scale, 0.8)
    if len(on_plan) > _MOST_LABELS:  # So many markers would hide the links between them.
        scale /= 2
    for nodes, marker, width, face, edge in (
        (others, "o", 5 * scale, "white", "0.7"),
        (on_plan, "o", 7 * scale, "white", "0.15"),
        (request.receivers, "s", 9 * strong, "black", "white"),
        ([request.source], "*", 22 * strong, "gold", "black"),
    ):
        x, y = np.array([layout.places[node] for node in sorted(nodes)]).reshape(-1, 2).T
        axes.scatter(
            x, y, width**2, face, marker=marker, edgecolors=edge, linewidths=scale, zorder=1 if nodes is others else 5
        )
    return [
        Line2D([], [], ls="", marker="*", ms=15, mfc="gold", mec="black", label="source"),
        Line2D([], [], ls="", marker="s", ms=8, color="black", label="receiver"),
    ]


def _draw_links(axes: Axes, curves: Mapping[LinkId, Points], traffic: Traffic, scale: float) -> list[Line2D]:
    legend = []
    if coding := [curves[link] for link in traffic.coding]:
        axes.add_collection(LineCollection(coding, colors=_CODING_HALO, linewidths=max(11 * scale, 6), zorder=3))
        legend.append(Line2D([], [], color=_CODING_HALO, lw=8, label="coding link"))
    if unused := [curve for link, curve in curves.items() if link not in traffic.kinds]:
        _draw_arrows(axes, unused, [_UNUSED], 0.8 * scale, 4.5 * scale, zorder=0)
        legend.append(Line2D([], [], color=_UNUSED, lw=1, label="unused link"))
    colour_of = dict(zip(traffic.coloured, _STREAM_COLOURS, strict=False))
    colours = [colour_of.get(kind, _OTHER_STREAMS) for kind in traffic.kinds.values()]
    _draw_arrows(axes, [curves[link] for link in traffic.kinds], colours, max(2 * scale, 1), 8 * scale, zorder=4)
    legend += [Line2D([], [], color=c, lw=2, label=shorten(kind)) for kind, c in colour_of.items() if c in colours]
    if _OTHER_STREAMS in colours:
        legend.append(Line2D([], [], color=_OTHER_STREAMS, lw=2, label="other streams"))
    return legend


def _draw_arrows(
    axes: Axes, curves: Sequence[Points], colours: Sequence[str], width: float, head: float, zorder: int
) -> None:
    crowded = len(curves) > _MOST_ARROWS
    axes.add_collection(LineCollection(curves, colors=colours, linewidths=width, zorder=zorder, rasterized=crowded))
    if not crowded:
        axes.add_collection(PolyCollection(list(arrowheads(curves, head)), facecolors=colours, zorder=zorder))


def _draw_labels(
    axes: Axes,
    layout: Layout,
    curves: Mapping[LinkId, Points],
    request: Request | Demand,
    traffic: Traffic,
    scale: float,
) -> None:
    terminals = [request.source, *request.receivers]
    on_plan = dict.fromkeys(link.head for link in traffic.kinds)
    visible = layout.places if len(layout.places) <= _MOST_LABELS else [request.source, *on_plan]
    obstacles = np.array([layout.places[node] for node in visible])
    labels = Labels(axes, obstacles, 3.5 * scale, along([curves[link] for link in traffic.kinds]))
    size = max(7.0, 8.5 * scale)
    labels.add(request.source, layout.places[request.source], 11 * max(scale, 0.8), size + 1, True, weight="bold")
    for node in request.receivers[:_MOST_LABELS]:
        labels.add(node, layout.places[node], 3 + 4 * scale, size + 0.5, len(terminals) <= _CROWD, weight="bold")
    tag = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": _CODING, "lw": 0.8}
    for link in list(filter(traffic.coding.get, traffic.coding))[:_MOST_LABELS]:
        middle, needed = curves[link][len(curves[link]) // 2], len(traffic.coding) <= _CROWD
        labels.add(traffic.coding[link], middle, 4 + 6 * scale, size, needed, color=_CODING, bbox=tag)
    for link in sorted(traffic.mbps, key=lambda link: -traffic.mbps[link])[:_MOST_LABELS]:
        text = np.format_float_positional(traffic.mbps[link], 3, fractional=False, trim="-")
        labels.add_on(text, curves[link], size - 0.5, len(traffic.mbps) <= _CROWD, style="italic")
    if len(visible) <= _MOST_LABELS:
        for node in sorted(set(visible) - set(terminals), key=lambda node: (node not in on_plan, node)):
            colour = "0.1" if node in on_plan else "0.5"
            labels.add(node, layout.places[node], 1 + 4 * scale, size - (node not in on_plan), False, color=colour)
