"""The whole picture: the plan on its network, and beside it the front and the legend."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from optimizer.coding.code import build_code
from optimizer.export.drawing import check_picture_file
from optimizer.export.drawing.front_panel import draw_front, draw_shares
from optimizer.export.drawing.labels import shorten
from optimizer.export.drawing.network_panel import draw_network
from optimizer.export.drawing.traffic import Traffic, loads, streams
from optimizer.export.output import write_atomically
from optimizer.model.allocation import Allocation, Demand, rounded_down
from optimizer.model.front import Front
from topologies import Network, Request
from topologies.wording import counted

_SMALL_NODES = 20
_SETTINGS = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "ncm", "pdf.fonttype": 42}


def draw(network: Network, request: Request, front: Front, chosen: int) -> Figure:
    """Draw the chosen plan and its front. The figure has no window, so this needs no display."""
    plan = front.plans[chosen]
    caption = (
        f"Plan {chosen}: link cost {plan.link_cost:.6g}, {counted(plan.coding_links, 'coding link')}, "
        f"delay {plan.delay_ms:.2f} ms"
    )
    traffic = streams(build_code(plan))
    return _figure(
        network, request, f"rate {request.rate}", caption, traffic, lambda axes: draw_front(axes, front, chosen)
    )


def draw_allocation(network: Network, demand: Demand, allocation: Allocation) -> Figure:
    """Draw the Mbit/s on each real link, beside the front or else the shares."""

    def side_panel(axes: Axes) -> None:
        if allocation.chosen is None:
            draw_shares(axes, allocation.shares)
        else:
            draw_front(axes, Front(allocation.front), allocation.chosen)

    amount = f"{rounded_down(allocation.mbps)} Mbit/s"
    caption = f"It takes {allocation.summary}. The numbers on the links are Mbit/s."
    return _figure(network, demand, amount, caption, loads(network, allocation), side_panel)


def _figure(
    network: Network,
    request: Request | Demand,
    amount: str,
    caption: str,
    traffic: Traffic,
    side_panel: Callable[[Axes], None],
) -> Figure:
    width, height = (12.0, 7.0) if len(network.nodes) <= _SMALL_NODES else (17.0, 10.0)
    with _plain_text():
        figure = Figure(figsize=(width, height), dpi=120)
        side, top = 1 - 4.5 / width, 1 - 0.9 / height
        receivers = counted(len(request.receivers), "receiver")
        figure.text(
            0.015,
            1 - 0.4 / height,
            f"{shorten(network.name)}: {shorten(request.source)} to {receivers} "
            f"at {amount}{', protected' if request.protect else ''}",
            size=15,
            weight="bold",
        )
        figure.text(0.015, 1 - 0.7 / height, caption, size=11)
        legend = draw_network(figure.add_axes((0.01, 0.01, side - 0.02, top - 0.01)), network, request, traffic)
        side_panel(figure.add_axes((side + 0.7 / width, top - 3.2 / height, 3.1 / width, 3.2 / height)))
        corner = (side + 0.1 / width, top - 3.9 / height)
        figure.legend(handles=legend, loc="upper left", bbox_to_anchor=corner, frameon=False, ncols=2, fontsize=10)
    return figure


def write_picture(path: Path, figure: Figure) -> None:
    """Save the figure in the format that the file's extension names."""
    check_picture_file(path)
    write_atomically(path, picture_bytes(figure, path.suffix[1:].lower()))


def picture_bytes(figure: Figure, kind: str) -> bytes:
    """Render the figure as "png", "svg" or "pdf"."""
    content = io.BytesIO()
    with _plain_text():
        figure.savefig(content, format=kind)
    return content.getvalue()


@contextmanager
def _plain_text() -> Iterator[None]:
    """Draw users' names literally: `$` starts no formula, and a character that the font lacks gives no warning."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
