"""The whole picture: the plan on its network, and beside it the front and the legend."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from optimizer.coding.code import build_code
from optimizer.export.drawing import check_picture_file
from optimizer.export.drawing.front_panel import draw_front
from optimizer.export.drawing.labels import shorten
from optimizer.export.drawing.network_panel import draw_network
from optimizer.export.output import write_atomically
from optimizer.model.front import Front
from topologies import Network, Request
from topologies.wording import counted

_SMALL_NODES = 20
_SETTINGS = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "ncm", "pdf.fonttype": 42}


def draw(network: Network, request: Request, front: Front, chosen: int) -> Figure:
    """Draw the chosen plan and its front. The figure has no window, so this needs no display."""
    plan = front.plans[chosen]
    width, height = (12.0, 7.0) if len(network.nodes) <= _SMALL_NODES else (17.0, 10.0)
    with _plain_text():
        figure = Figure(figsize=(width, height), dpi=120)
        side, top = 1 - 4.5 / width, 1 - 0.9 / height
        receivers = counted(len(request.receivers), "receiver")
        figure.text(
            0.015,
            1 - 0.4 / height,
            f"{shorten(network.name)}: {shorten(request.source)} to {receivers} "
            f"at rate {request.rate}{', protected' if request.protect else ''}",
            size=15,
            weight="bold",
        )
        figure.text(
            0.015,
            1 - 0.7 / height,
            f"Plan {chosen}: link cost {plan.link_cost:.6g}, {counted(plan.coding_links, 'coding link')}, "
            f"delay {plan.delay_ms:.2f} ms",
            size=11,
        )
        legend = draw_network(
            figure.add_axes((0.01, 0.01, side - 0.02, top - 0.01)), network, request, build_code(plan)
        )
        front_axes = figure.add_axes((side + 0.7 / width, top - 3.2 / height, 3.1 / width, 3.2 / height))
        draw_front(front_axes, front, chosen)
        corner = (side + 0.1 / width, top - 3.9 / height)
        figure.legend(handles=legend, loc="upper left", bbox_to_anchor=corner, frameon=False, ncols=2, fontsize=10)
    return figure


def write_picture(path: Path, figure: Figure) -> None:
    """Save the figure in the format that the file's extension names."""
    check_picture_file(path)
    content = io.BytesIO()
    with _plain_text():
        figure.savefig(content, format=path.suffix[1:].lower())
    write_atomically(path, content.getvalue())


@contextmanager
def _plain_text() -> Iterator[None]:
    """Draw users' names literally: `$` starts no formula, and a character that the font lacks gives no warning."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield
