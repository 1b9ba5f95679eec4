"""Delivery, delay and bytes against the loss on every link, for a tree, our codes and SRT."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import click

from emulation.cli.command import Finite, enter_namespaces, script
from emulation.cli.selection import modes_and_unit, scenario_options, select_or_default
from emulation.cli.series import Series, Step
from emulation.experiments import line, lossy, srt, video
from emulation.experiments.averages import Document
from emulation.experiments.experiment import multicast_session
from emulation.experiments.results import as_document
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import LOSS, RECEIVERS, SIZE, Trial
from emulation.reports.files import save_json
from emulation.reports.lossy import report_loss
from emulation.testbed.network import Testbed
from topologies import BadInput, NcmError

_MAX_PERCENT = 50
_VIDEO_PERCENT, _VIDEO_S, _VIDEO_MBPS = 5.0, 4.0, 2.0


@script("loss", unit_mbps=None, recovery_ms=None)
@click.argument("name", metavar="[NETWORK]", required=False)
@scenario_options
@click.option(
    "--loss",
    "percents",
    type=Finite(0, _MAX_PERCENT),
    multiple=True,
    default=(0, 1, 2, 5, 10),
    metavar="PERCENT",
    help="What each link drops. May be repeated.",
)
@click.option("--burst", type=Finite(1, 100), metavar="FRAMES", help="Drop frames in bursts of this mean length.")
@click.option("--one-way", is_flag=True, help="On the line, give the links no capacity for feedback.")
@click.option(
    "--mode", "modes", type=click.Choice(list(line.MODES)), multiple=True, help="On the line, run only these."
)
@click.option("--no-video", is_flag=True, help="On the line, leave the video out.")
def main(
    duration_s: float,
    unit_mbps: float | None,
    recovery_ms: float | None,
    out: Path,
    series: Series,
    name: str | None,
    percents: tuple[float, ...],
    burst: float | None,
    one_way: bool,
    modes: tuple[str, ...],
    no_video: bool,
    **choices: Any,
) -> None:
    """Plot delivery, delay and bytes against link loss.

    By default, a tree (tm), our code at the ends, our code at each hop and SRT carry 2 Mbit/s over a line of four
    links, with --recovery-ms 150. Then a video crosses it.

    On a NETWORK, it compares a tree, coding (ncm) and coding with a spare path (protect), by default with no recovery.
    With --source, --receivers or --rate alone, the NETWORK is sndlib/polska.
    """
    on_line = not (name or choices["source"] or choices["receivers"] or choices["rate"])
    if not on_line and (one_way or modes):
        raise BadInput("--one-way and --mode are for the line; leave them out, or the NETWORK and its request")
    if one_way and "srt" in modes:
        raise BadInput("SRT needs links in both directions; leave out --mode srt or --one-way")
    _check_levels(series.sweeps.get(LOSS.key, percents))
    enter_namespaces(out)
    levels = sorted(set(percents))
    if on_line:
        recovery_ms = line.Line.recovery_ms if recovery_ms is None else recovery_ms
        base = line.Line(0.0, burst, one_way, recovery_ms, unit_mbps or line.Line.unit_mbps)
        _run_line(series, base, levels, _possible_modes(modes, one_way), duration_s, not no_video, out)
    else:
        scenario = series.largest(select_or_default(name, unit_mbps, **choices), named=bool(choices["receivers"]))
        _run_network(series, scenario, unit_mbps, levels, burst, recovery_ms or 0.0, duration_s, out)


def _check_levels(percents: Sequence[float]) -> None:
    if max(percents) > _MAX_PERCENT:
        raise BadInput(f"--sweep loss takes numbers from 0 to {_MAX_PERCENT} % here, not {max(percents):g}")


def _levels(trial: Trial, percents: Sequence[float]) -> dict[float, str]:
    """Return the levels of loss for a trial, each with its words for the progress line. A sweep names its own."""
    if LOSS.key in trial.swept:
        return {trial.swept[LOSS.key]: ""}
    return {percent: LOSS.describe(percent) for percent in percents}


def _document(testbed: Testbed, runs: Sequence[lossy.LossyRun]) -> Document:
    """Leave out the links' loss, which each run states for itself."""
    return {key: value for key, value in as_document(testbed, runs).items() if key != "lossy_links"} | {"videos": []}


def _possible_modes(asked: Sequence[str], one_way: bool) -> list[str]:
    """Return the line's modes. Where SRT cannot run, it is left out with a note, or is an error if it was asked for."""
    modes = [mode for mode in line.MODES if not asked or mode in asked]
    if "srt" not in modes or (shutil.which(srt.PROGRAM) and not one_way):
        return modes
    cause = "SRT needs links in both directions" if one_way else f"{srt.PROGRAM} is not installed; install srt-tools"
    if asked:
        raise NcmError(f"mode srt cannot run: {cause}")
    click.echo(f"note: mode srt is left out: {cause}", err=True)
    return [mode for mode in modes if mode != "srt"]


def _run_line(
    series: Series,
    base: line.Line,
    percents: Sequence[float],
    modes: list[str],
    duration_s: float,
    with_video: bool,
    out: Path,
) -> None:
    """Give each run a new testbed, so that none gains from the loss that an earlier one measured."""
    if max(series.sweeps.get(RECEIVERS.key, [0])) > line.MAX_RECEIVERS:
        raise BadInput(f"--sweep: the line takes up to {line.MAX_RECEIVERS} receivers")
    if "srt" in modes and max(series.sweeps.get(SIZE.key, [0])) > srt.MAX_PAYLOAD_BYTES:
        raise BadInput(f"--sweep: SRT takes up to {srt.MAX_PAYLOAD_BYTES} bytes; choose the other modes with --mode")
    if with_video and not (series.single and shutil.which(video.PROGRAM)):
        cause = f"{video.PROGRAM} is not installed" if series.single else "it is not repeated or swept"
        click.echo(f"note: the video is left out: {cause}", err=True)
        with_video = False
    videos: list[video.VideoRun] = []

    def send(trial: Trial, percent: float, mode: str) -> Document:
        if series.single and mode == modes[0]:
            print(f"line: every link drops {percent:g}%", flush=True)
        receivers = int(trial.swept.get(RECEIVERS.key, base.receivers))
        own = replace(base, loss=percent / 100, receivers=receivers, load=trial.load)
        own = replace(own, recovery_ms=trial.recovery_ms(base.recovery_ms))
        with Testbed(trial.layout(own.layout(mode))) as testbed:
            return _document(testbed, [own.measure(testbed, mode, duration_s)]) | {"one_way": base.one_way}

    def plan(trial: Trial) -> list[Step]:
        return [
            Step(f"{words}, mode {mode}".lstrip(", "), partial(send, trial, percent, mode))
            for percent, words in _levels(trial, percents).items()
            for mode in modes
        ]

    def report(document: Document, out: Path) -> None:
        if with_video:
            filmed = replace(base, loss=min(percents, key=lambda each: abs(each - _VIDEO_PERCENT)) / 100)
            videos.extend(_film(filmed, mode, series.seed) for mode in ("tm", "hops") if mode in modes)
            document["videos"] = [
                {
                    "mode": each.mode,
                    "link_loss": each.link_loss,
                    "receivers": {name: asdict(got) for name, got in each.receivers.items()},
                }
                for each in videos
            ]
            save_json(out / "results.json", document)
        report_loss(document, out, videos)

    series.open(out, modes).run(plan, report)


def _film(filmed: line.Line, mode: str, seed: int) -> video.VideoRun:
    print(f"line: a video over {line.MODES[mode]}", flush=True)
    with (
        Testbed(replace(filmed.layout(mode), seed=seed)) as testbed,
        multicast_session(testbed, line.REQUEST, mode=line.session_mode(mode)),
    ):
        return video.measure_video(testbed, line.REQUEST, mode, min(_VIDEO_MBPS, filmed.stream_mbps), _VIDEO_S)


def _run_network(
    series: Series,
    scenario: Scenario,
    unit_mbps: float | None,
    percents: Sequence[float],
    burst: float | None,
    recovery_ms: float,
    duration_s: float,
    out: Path,
) -> None:
    runner = series.open(out, scenario)
    modes, default_mbps = runner.choose("modes and unit", lambda: modes_and_unit(scenario, lossy.MODES))

    def send(trial: Trial, percent: float) -> Document:
        if series.single:
            print(f"{scenario.network.name}: every link drops {percent:g}%", flush=True)
        own = trial.scenario(scenario, named=True)
        layout = own.layout(unit_mbps or default_mbps, [str(percent)], trial.recovery_ms(recovery_ms))
        with Testbed(trial.layout(replace(layout, loss_burst=burst))) as testbed:
            runs = [lossy.measure_delivery(testbed, own, mode, duration_s, trial.load) for mode in modes]
            return _document(testbed, runs)

    def plan(trial: Trial) -> list[Step]:
        return [Step(words, partial(send, trial, percent)) for percent, words in _levels(trial, percents).items()]

    runner.run(plan, report_loss)


if __name__ == "__main__":
    main(prog_name="run_loss.py")
