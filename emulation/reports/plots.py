"""The plots of one network's runs."""

import io
import warnings
from collections.abc import Callable, Mapping, Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from emulation.experiments.experiment import Reception, Run

COLOURS = {"tm": "#999999", "tm-multi": "#e69f00", "ncm": "#0072b2", "replan": "#d55e00", "protect": "#009e73"}
COLOURS |= {"auto": "#cc79a7", "floor": "#000000"}
COLOURS |= {"ends": "#56b4e9", "hops": "#0072b2", "srt": "#d55e00"}
matplotlib.rcParams["text.parse_math"] = False  # A dollar sign in a name must not start a formula.
matplotlib.rcParams["pdf.fonttype"] = 42  # Publishers refuse the default, Type 3 fonts.


def new_axes(width: float = 7.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def render(figure: Figure, kind: str = "png") -> bytes:
    """Add the legend if anything has a label, and render the figure as PNG or PDF."""
    labels = figure.axes[0].get_legend_handles_labels()[1]
    if labels and not figure.legends:
        columns = max(1, min(4, int(13 * figure.get_figwidth()) // (max(map(len, labels)) + 7)))
        figure.legend(loc="outside upper center", ncols=columns, frameon=False)
        figure.set_figheight(figure.get_figheight() + 0.22 * ((len(labels) - 1) // columns))
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format=kind, dpi=130)
    return picture.getvalue()


def goodput_plot(runs: Sequence[Run]) -> Figure:
    figure, axes, _ = _bars(runs, lambda got: got.goodput_mbps, "goodput (Mbit/s)")
    for index, mbps in enumerate({run.offered_mbps for run in runs}):
        axes.axhline(mbps, color="black", linewidth=0.8, linestyle=":", label=None if index else "offered")
    return figure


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
    return render(figure)


def link_plot(runs: Sequence[Run]) -> bytes:
    figure, axes = new_axes()
    for run in runs:
        shares = sorted((100 * use for use in run.link_use.values()), reverse=True)
        axes.stairs(shares, label=run.mode, color=COLOURS[run.mode], linewidth=2)
    axes.set(xlabel="links, busiest first", ylabel="use (% of the link's rate)", ylim=(0, 110))
    return render(figure)


def _bars(
    runs: Sequence[Run], value: Callable[[Reception], float], title: str, *, label: bool = True
) -> tuple[Figure, Axes, list[list[float]]]:
    heights = {run.mode: [(value(got), 0.0) for got in run.receivers.values()] for run in runs}
    return grouped_bars(list(runs[0].receivers), heights, title, label=label)


def grouped_bars(
    names: Sequence[str], heights: Mapping[str, Sequence[tuple[float, float]]], title: str, *, label: bool = True
) -> tuple[Figure, Axes, list[list[float]]]:
    """Draw a group of bars for each name, with one bar for each mode. Also return each mode's x positions.

    Each height comes with the length of its error bar.
    """
    width = 0.8 / len(heights)
    figure, axes = new_axes(min(14.0, max(7.0, 0.6 * len(names))))
    positions = [
        [place + (index - (len(heights) - 1) / 2) * width for place in range(len(names))]
        for index in range(len(heights))
    ]
    for (mode, own), xs in zip(heights.items(), positions, strict=True):
        means, errors = zip(*own, strict=True)
        bars = axes.bar(
            xs, means, width, yerr=errors if any(errors) else None, capsize=3, label=mode, color=COLOURS[mode]
        )
        if label and len(names) <= 5:
            axes.bar_label(bars, fmt=lambda mean: f"{mean:.3g}" if mean < 999 else f"{mean:.0f}", fontsize=9)
    crowded = sum(map(len, names)) > 70
    axes.set_xticks(
        range(len(names)), [name[:24] for name in names], rotation=45 * crowded, ha="right" if crowded else "center"
    )
    axes.set_ylabel(title)
    axes.margins(y=0.1)
    return figure, axes, positions
