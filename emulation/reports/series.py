"""The report of repeated runs and of sweeps: means with their 95% intervals, as a table and as plots."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from emulation.experiments.averages import INTERVAL, Document
from emulation.experiments.sweep import LOSS, PARAMETERS, describe
from emulation.reports.files import save_figure, save_page
from emulation.reports.plots import COLOURS, grouped_bars, new_axes
from emulation.reports.tables import Table, print_table


class _Measure(NamedTuple):
    """A figure of a receiver. The report shows `offset + factor * value`, and `worst` picks the worst value."""

    file: str
    key: str
    title: str
    unit: str
    digits: int
    worst: Callable[..., Document] = max
    factor: float = 1.0
    offset: float = 0.0

    def of(self, got: Document) -> tuple[float, float]:
        """Return the mean as it is shown, which is NaN if nothing arrived, and half the width of its interval."""
        low, high = got.get(self.key + INTERVAL) or (0.0, 0.0)
        mean = float("nan") if got[self.key] is None else self.offset + self.factor * got[self.key]
        return mean, abs(self.factor) * (high - low) / 2

    def text(self, got: Document) -> str:
        if got[self.key] is None:
            return "–"
        mean, half = self.of(got)
        return f"{mean:.{self.digits}f}" + (f" ± {half:.{self.digits}f}" if got.get(self.key + INTERVAL) else "")


_MEASURES = (
    _Measure("goodput", "goodput_mbps", "goodput", "Mbit/s", 2, worst=min),
    _Measure("delivery", "loss", "delivered", "%", 1, factor=-100, offset=100),
    _Measure("delay", "delay_ms", "mean delay", "ms", 1),
    _Measure("gap", "gap_ms", "longest gap", "ms", 0),
)
_BYTES = _Measure("bytes", "bytes_ratio", "bytes on the busiest link", "plain = 1", 3)
PLOTS = tuple(measure.file for measure in (*_MEASURES, _BYTES))
_MARKERS, _DASHES = "osD^vP*X", ("-", "--", ":", "-.")


def report_series(document: Document, out: Path, findings: Sequence[str] = ()) -> None:
    """Write `report.html` and each plot as PNG and PDF, and print the table."""
    runs = document["runs"]
    measures = [each for each in _MEASURES if each.key in next(iter(runs[0]["receivers"].values()))]
    varied = [key for key in _point(runs[0]) if len({_point(run)[key] for run in runs}) > 1]
    pictures = []
    for measure in [*measures, _BYTES] if _BYTES.key in runs[0] else measures:
        figure = _lines(runs, measure, varied) if varied else _bars(runs, measure)
        pictures.append(save_figure(out / measure.file, measure.title.capitalize(), figure))
    table, paragraphs = _table(runs, measures), [_method(document, bool(varied)), *findings]
    title = f"{'A sweep' if document['sweep'] else 'Repeated runs'} on {document['network']}"
    save_page(out / "report.html", title, paragraphs, [*pictures, table, _versions(document)])
    print_table(table)
    print(*paragraphs, f"The report is {out / 'report.html'}, and every run is in {out / 'runs.csv'}", sep="\n")


def _point(run: Document) -> Mapping[str, float]:
    """Return the run's place in the sweep. The levels of `run_loss.py` count as a sweep of the loss."""
    level = {LOSS.key: round(100 * run["link_loss"], 9)} if "link_loss" in run else {}
    swept: dict[str, float] = run.get("swept", {})
    return swept | level


def _subjects(run: Document, measure: _Measure) -> dict[str, Document]:
    """Return the records that hold this figure: each receiver's, or the run's own."""
    subjects: dict[str, Document] = {"": run} if measure is _BYTES else run["receivers"]
    return subjects


def _bars(runs: Sequence[Document], measure: _Measure) -> Figure:
    heights = {run["mode"]: [measure.of(got) for got in _subjects(run, measure).values()] for run in runs}
    figure, axes, _ = grouped_bars(list(_subjects(runs[0], measure)), heights, f"{measure.title} ({measure.unit})")
    axes.set_ylim(bottom=0)
    return figure


def _lines(runs: Sequence[Document], measure: _Measure, varied: Sequence[str]) -> Figure:
    """Plot the worst receiver against the first parameter, with a line for each mode and value of the others."""
    across, *others = varied
    lines = defaultdict(list)
    for run in runs:
        known = [got for got in _subjects(run, measure).values() if got[measure.key] is not None]
        if known:
            point, worst = _point(run), measure.worst(known, key=lambda got: got[measure.key])
            rest = describe({key: point[key] for key in others})
            lines[run["mode"], rest].append((point[across], *measure.of(worst)))
    figure, axes = new_axes()
    modes, rests = (list(dict.fromkeys(key[place] for key in lines)) for place in (0, 1))
    for (mode, rest), points in lines.items():
        xs, means, halves = zip(*sorted(points), strict=True)
        style = rests.index(rest) if others else modes.index(mode)
        axes.errorbar(
            xs,
            means,
            halves if any(halves) else None,
            label=f"{mode}, {rest}" if rest else mode,
            color=COLOURS[mode],
            marker=_MARKERS[style % len(_MARKERS)],
            linestyle=_DASHES[style % len(_DASHES)],
            markersize=5,
            markerfacecolor="none",
            capsize=3,
        )
    parameter, whose = PARAMETERS[across], "" if measure is _BYTES else ", worst receiver"
    axes.set_xlabel(parameter.title + (f" ({parameter.unit})" if parameter.unit else ""))
    axes.set_ylabel(f"{measure.title}{whose} ({measure.unit})")
    axes.xaxis.set_major_locator(MaxNLocator(integer=parameter.whole, steps=[1, 2, 5, 10]))
    axes.grid(axis="y", color="0.9")
    axes.ticklabel_format(useOffset=False)
    if lines and not measure.offset:
        axes.set_ylim(0, 1.08 * axes.dataLim.y1 or 1)
    return figure


def _table(runs: Sequence[Document], measures: Sequence[_Measure]) -> Table:
    parameters = [PARAMETERS[key] for key in _point(runs[0])]
    header = (
        *(f"{each.names[0]} {each.unit}".strip() for each in parameters),
        *("mode", "receiver", *(f"{each.title} {each.unit}" for each in measures), "corrupt"),
    )
    rows = [
        (
            *(f"{value:.10g}" for value in _point(run).values()),
            *(run["mode"], name, *(each.text(got) for each in measures), f"{got['corrupt']:.3g}"),
        )
        for run in runs
        for name, got in run["receivers"].items()
    ]
    return Table("What each receiver got", header, rows)


def _method(document: Document, worst_only: bool) -> str:
    repeat, seed = document["repeat"], document["seed"]
    figures = f"Each figure is from one run, with seed {seed}; give --repeat for error bars."
    if repeat > 1:
        figures = (
            f"Each figure is the mean of {repeat} runs, on new testbeds with seeds {seed} to {seed + repeat - 1}. "
            "The ± and the error bars give its 95% confidence interval (Student's t)."
        )
    plots = " The plots show the receiver with the worst figure." if worst_only else ""
    return (
        f"{figures}{plots} The unit flow was {document['unit_mbps']:g} Mbit/s, on {document['switches']} switches "
        f"with the {document['datapath']} datapath and delay by {document['delay_by']}."
    )


def _versions(document: Document) -> Table:
    parts = document["versions"] | document["machine"]
    return Table("Software and machine", ("part", "version"), [(name, str(value)) for name, value in parts.items()])
