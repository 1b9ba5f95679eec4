"""Draws the study's versions of the paper's Figs. 6, 8 and 9."""

import io
import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from optimizer.evolution.moead.reproduction import cauchy_schedule
from optimizer.evolution.registry import INITIALIZATIONS
from optimizer.export.drawing.labels import shorten
from optimizer.study.comparison import compared_algorithms
from optimizer.study.convergence import curves
from optimizer.study.scoring import Scores
from topologies.wording import printable

_COLOURS = "#999999", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#8c564b", "#0072b2", "#d55e00", "#000000"
_SETTINGS = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
_EFFORTS = {"generations": "generation", "evaluations": "evaluations", "seconds": "processor time (s)"}
_GENERATIONS = 200


class Picture(NamedTuple):
    file: str
    caption: str
    png: bytes


def pictures(scores: Scores) -> list[Picture]:
    """Draw each figure that the study has data for."""
    outcome = scores.outcome
    with (
        matplotlib.style.context(["default", _SETTINGS]),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        # Matplotlib warns of each character of a name that its font lacks.
        drawn = [Picture("fig6.png", "The probability CP of reproduction by PBIL (the paper's Fig. 6)", _schedule())]
        if present := [name for name in INITIALIZATIONS if name in outcome.algorithms]:
            caption = "Mean IGD and processor time of the first population (the paper's Fig. 8)"
            drawn.append(Picture("fig8.png", caption, _initializations(scores, present)))
        for index, network in enumerate(outcome.curves, 1):
            caption = (
                f"Mean IGD in the course of a run on {network} (the paper's Fig. 9). A level line on the left is an "
                "algorithm with no generations. A curve starts when all its runs have a plan."
            )
            drawn.append(Picture(f"fig9-{index}.png", caption, _convergence(scores, network)))
    return drawn


def _schedule() -> bytes:
    figure, (axes,) = _panels(1, 6.5)
    for steepness, colour in zip((4, 11, 18), _COLOURS[1:], strict=False):
        chances = [cauchy_schedule(generation, _GENERATIONS, steepness) for generation in range(_GENERATIONS + 1)]
        axes.plot(chances, color=colour, label=f"H = {steepness}")
    axes.set(xlabel="generation", ylabel="CP", xlim=(0, _GENERATIONS), ylim=(0, 1))
    return _png(figure)


def _initializations(scores: Scores, names: Sequence[str]) -> bytes:
    limit = max(scores.outcome.limits, key=lambda limit: limit.kind == "generations")
    figure, panels = _panels(2, 11)
    places, width = np.arange(len(scores.networks)), 0.8 / len(names)
    for axes, measure, title in zip(panels, ("igd", "seconds"), ("IGD", _EFFORTS["seconds"]), strict=True):
        for index, name in enumerate(names):
            means = [scores.sample(limit, network, name, measure).mean() for network in scores.networks]
            axes.bar(places - 0.4 + (index + 0.5) * width, means, width, color=_COLOURS[index], label=name)
        axes.set_xticks(places, map(_label, scores.networks), rotation=30, ha="right", rotation_mode="anchor")
        axes.set_ylabel(title)
    panels[1].set_yscale("log")
    panels[1].set_ylim(bottom=10 ** np.floor(np.log10(panels[1].get_ylim()[0])))
    _plain_numbers(panels[1].yaxis)
    return _png(figure)


def _convergence(scores: Scores, network: str) -> bytes:
    figure, panels = _panels(len(_EFFORTS), 11)
    styles = cycle([(colour, dashes) for dashes in ("-", "--", ":") for colour in _COLOURS])
    highest = 1.0
    for algorithm, (colour, dashes) in zip(compared_algorithms(scores.outcome.algorithms), styles, strict=False):
        found = curves(scores, network, algorithm)
        for axes, kind in zip(panels, _EFFORTS, strict=True):
            efforts, igd = found[kind]
            highest = max(highest, igd.max())
            if efforts[-1] == 0:
                axes.axhline(igd[-1], color=colour, linestyle=dashes, label=_label(algorithm))
            else:
                axes.plot(efforts, igd, dashes + "o", color=colour, markevery=[-1], ms=3, label=_label(algorithm))
    for axes, (kind, title) in zip(panels, _EFFORTS.items(), strict=True):
        # IGD spans decades and may reach 0.
        axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        axes.set(xlabel=title, ylim=(-0.01, 1.3 * highest))
        _plain_numbers(axes.yaxis)
        if kind != "generations":
            axes.set_xscale("log")
            low, high = axes.get_xlim()
            axes.set_xlim(min(low, high / 100), high)  # Only powers of ten have a label.
            _plain_numbers(axes.xaxis)
    panels[0].set_ylabel(f"IGD on {_label(network)}")
    return _png(figure)


def _label(name: str) -> str:
    """Make a name into a label. A leading underscore gets a space before it, or Matplotlib would hide the label."""
    return " " * name.startswith("_") + shorten(printable(name))


def _plain_numbers(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers. Its default labels are formulas, which are turned off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def _panels(count: int, width: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, 4), layout="constrained")
    return figure, [figure.add_subplot(1, count, place + 1) for place in range(count)]


def _png(figure: Figure) -> bytes:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=130)
    return content.getvalue()
