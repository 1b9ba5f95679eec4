"""The plots of one network's runs."""

import io
import warnings
from collections.abc import Callable, Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulation.experiments.experiment import Reception, Run

COLOURS = {"tm": "#999999", "tm-multi": "#e69f00", "ncm": "#0072b2", "replan": "#d55e00", "protect": "#009e73"}
COLOURS |= {"ends": "#56b4e9", "hops": "#0072b2", "srt": "#d55e00"}
matplotlib.rcParams["text.parse_math"] = False  # A dollar sign in a name must not start a formula.


def new_axes(width: float = 7.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def png(figure: Figure) -> bytes:
    """Add the legend if anything has a label, and render the figure as PNG."""
    if figure.axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()


def goodput_plot(runs: Sequence[Run]) -> bytes:
    figure, axes, _ = _bars(runs, lambda got: got.goodput_mbps, "goodput (Mbit/s)")
    for index, mbps in enumerate({run.offered_mbps for run in runs}):
        axes.axhline(mbps, color="black", linewidth=0.8, linestyle=":", label=None if index else "offered")
    return png(figure)


def delay_plot(runs: Sequence[Run]) -> bytes:
    figure, axes, positions = _bars(
        runs, lambda got: got.delay_p50_ms or 0.0, "delay (ms): median, up to p99", label=False
    )
    for run, xs in zip(runs, positions, strict=True):
        got = run.receivers.values()
        axes.vlines(
            xs, [each.delay_p50_ms or 0 for each in got], [each.delay_p99_ms or 0 for each in got], "black", lw=0.8
        )
        label = "the plan's, with no queue" if run is runs[-1] else None
        axes.plot(xs, [each.plan_delay_ms for each in got], "D", color="white", mec="black", ms=4, label=label)
    return png(figure)


def link_plot(runs: Sequence[Run]) -> bytes:
    figure, axes = new_axes()
    for run in runs:
        shares = sorted((100 * use for use in run.link_use.values()), reverse=True)
        axes.stairs(shares, label=run.mode, color=COLOURS[run.mode], linewidth=2)
    axes.set(xlabel="links, busiest first", ylabel="use (% of the link's rate)", ylim=(0, 110))
    return png(figure)


def _bars(
    runs: Sequence[Run], value: Callable[[Reception], float], title: str, *, label: bool = True
) -> tuple[Figure, Axes, list[list[float]]]:
    """Draw a group of bars for each receiver, with one bar for each run. Also return each run's x positions."""
    names, width = list(runs[0].receivers), 0.8 / len(runs)
    figure, axes = new_axes(min(14.0, max(7.0, 0.6 * len(names))))
    positions = [
        [place + (index - (len(runs) - 1) / 2) * width for place in range(len(names))] for index in range(len(runs))
    ]
    for run, xs in zip(runs, positions, strict=True):
        bars = axes.bar(xs, list(map(value, run.receivers.values())), width, label=run.mode, color=COLOURS[run.mode])
        if label and len(names) <= 5:
            axes.bar_label(bars, fmt="%.3g", fontsize=9)
    crowded = sum(map(len, names)) > 70
    axes.set_xticks(
        range(len(names)), [name[:24] for name in names], rotation=45 * crowded, ha="right" if crowded else "center"
    )
    axes.set_ylabel(title)
    axes.margins(y=0.1)
    return figure, axes, positions
