"""The report of runs on lossy links."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from emulation.experiments.averages import Document
from emulation.experiments.line import MODES as LINE_MODES
from emulation.experiments.lossy import Delivery, LossyRun
from emulation.experiments.results import read_runs
from emulation.experiments.video import VideoRun
from emulation.reports.files import Picture, save, save_figure, save_page
from emulation.reports.plots import COLOURS, render
from emulation.reports.tables import Table, milliseconds, print_table

_PANELS: Mapping[str, Callable[[LossyRun], float | None]] = {
    "delivered to the worst receiver (%)": lambda run: 100 * (1 - run.worst.loss),
    "its delay (ms): median, p99 dotted": lambda run: run.worst.delay_p50_ms,
    "bytes on the busiest link / plain stream": lambda run: run.bytes_ratio,
}


def report_loss(document: Document, out: Path, videos: Sequence[VideoRun] = ()) -> None:
    """Write the delivery's plot, `report.html` and any `video.png`, and print the figures."""
    runs = read_runs(document, LossyRun, Delivery)
    pictures = [save_figure(out / "delivery", "Delivery, delay and bytes", _plot(runs))]
    if videos:
        pictures.append(Picture("The video's middle frame", _stills(videos)))
        save(out / "video.png", pictures[-1].png)
    table, paragraphs = _table(runs), [_method(document, runs), *map(_video_sentence, videos)]
    save_page(out / "report.html", f"Random loss on {document['network']}", paragraphs, [*pictures, table])
    print_table(table)
    print(*paragraphs, f"The report is {out / 'report.html'}", sep="\n")


def _plot(runs: Sequence[LossyRun]) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, len(_PANELS))
    for mode in dict.fromkeys(run.mode for run in runs):
        own = [run for run in runs if run.mode == mode]
        percents = [100 * run.link_loss for run in own]
        for axes, value in zip(panels, _PANELS.values(), strict=True):
            axes.plot(percents, list(map(value, own)), "o-", color=COLOURS[mode], markersize=4, clip_on=False)
        panels[1].plot(percents, [run.worst.delay_p99_ms for run in own], ".:", color=COLOURS[mode])
        panels[0].lines[-1].set_label(f"{LINE_MODES.get(mode, mode)} (link cost {own[0].link_cost:g})")
    for axes, title in zip(panels, _PANELS, strict=True):
        axes.set(xlabel="frames that each link drops (%)", ylabel=title)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.9")
    for axes in panels[1:]:
        axes.set_ylim(0, 1.05 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    return figure


def _stills(videos: Sequence[VideoRun]) -> bytes:
    shown = {"as sent": videos[0].sent_picture}
    for video in videos:
        title = f"{LINE_MODES[video.mode]}: {video.worst.intact} of {video.worst.frames} frames intact"
        shown[title] = video.received_picture
    figure = Figure(figsize=(3.8 * len(shown), 2.5), layout="constrained")
    for axes, (title, pixels) in zip(figure.subplots(1, len(shown)), shown.items(), strict=True):
        axes.imshow(pixels)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    return render(figure)


def _table(runs: Sequence[LossyRun]) -> Table:
    rows = [
        (
            *(f"{100 * run.link_loss:g}%", run.mode, f"{1 - run.worst.loss:.2%}"),
            *(milliseconds(run.worst.delay_p50_ms), milliseconds(run.worst.delay_p99_ms), f"{run.bytes_ratio:.3f}"),
        )
        for run in runs
    ]
    header = "link loss", "mode", "delivered", "delay p50 ms", "p99", "bytes / plain"
    return Table("The worst receiver, and the busiest link", header, rows)


def _method(setting: dict[str, Any], runs: Sequence[LossyRun]) -> str:
    got = [each for run in runs for each in run.receivers.values()]
    bursts = f"in bursts of {setting['loss_burst']:g} on average" if setting["loss_burst"] else "independently"
    return (
        f"Links of {setting['link_mbps']:g} Mbit/s dropped frames {bursts}, and recovery could add "
        f"{setting['recovery_ms']:g} ms. Each mode sent below its own rate, at least "
        f"{min(run.sent for run in runs)} datagrams for each point. {sum(each.corrupt for each in got)} arrived "
        f"corrupt, {sum(each.duplicated for each in got)} twice and {sum(each.reordered for each in got)} out of order."
    )


def _video_sentence(video: VideoRun) -> str:
    outcome = f"{video.worst.intact} of the video's {video.worst.frames} frames decoded as they were sent"
    if all(got.identical for got in video.receivers.values()):
        outcome = f"all {video.worst.frames} frames of the video decoded as they were sent, in their order"
    return f"With {LINE_MODES[video.mode]} at {100 * video.link_loss:g}% loss, {outcome}."
