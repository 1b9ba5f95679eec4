"""Delivery, delay and bytes against the loss on every link, for a tree, our codes and SRT."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

import shutil
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import click

from emulation.cli.command import Finite, enter_namespaces, script
from emulation.cli.selection import modes_and_unit, scenario_options, select_or_default
from emulation.experiments import line, lossy, srt, video
from emulation.experiments.experiment import multicast_session
from emulation.experiments.results import setting
from emulation.experiments.scenario import Scenario
from emulation.reports.lossy import report_loss
from emulation.testbed.network import Testbed
from topologies import BadInput, NcmError

_VIDEO_LOSS, _VIDEO_S, _VIDEO_MBPS = 0.05, 4.0, 2.0


@script("loss", unit_mbps=None, recovery_ms=None)
@click.argument("name", metavar="[NETWORK]", required=False)
@scenario_options
@click.option(
    "--loss",
    "percents",
    type=Finite(0, 50),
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
    enter_namespaces(out)
    levels = sorted(set(percents))
    if on_line:
        recovery_ms = line.Line.recovery_ms if recovery_ms is None else recovery_ms
        lines = [
            line.Line(each / 100, burst, one_way, recovery_ms, unit_mbps or line.Line.unit_mbps) for each in levels
        ]
        _run_line(lines, _possible_modes(modes, one_way), duration_s, not no_video, out)
    else:
        scenario = select_or_default(name, unit_mbps, **choices)
        _run_network(scenario, unit_mbps, levels, burst, recovery_ms or 0.0, duration_s, out)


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


def _run_line(lines: Sequence[line.Line], modes: list[str], duration_s: float, with_video: bool, out: Path) -> None:
    """Give each run a new testbed, so that none gains from the loss that an earlier one measured."""
    if with_video and not shutil.which(video.PROGRAM):
        click.echo(f"note: the video is left out: {video.PROGRAM} is not installed", err=True)
        with_video = False
    filmed = min(lines, key=lambda each: abs(each.loss - _VIDEO_LOSS))
    runs, videos = [], []
    for each in lines:
        print(f"line: every link drops {100 * each.loss:g}%", flush=True)
        for mode in modes:
            with Testbed(each.layout(mode)) as testbed:
                runs.append(each.measure(testbed, mode, duration_s))
    for mode in [mode for mode in ("tm", "hops") if with_video and mode in modes]:
        print(f"line: a video over {line.MODES[mode]}", flush=True)
        with (
            Testbed(filmed.layout(mode)) as testbed,
            multicast_session(testbed, line.REQUEST, mode=line.session_mode(mode)),
        ):
            mbps = min(_VIDEO_MBPS, filmed.stream_mbps)
            videos.append(video.measure_video(testbed, line.REQUEST, mode, mbps, _VIDEO_S))
    report_loss(setting(testbed) | {"one_way": filmed.one_way}, runs, out, videos)


def _run_network(
    scenario: Scenario,
    unit_mbps: float | None,
    percents: Sequence[float],
    burst: float | None,
    recovery_ms: float,
    duration_s: float,
    out: Path,
) -> None:
    modes, default_mbps = modes_and_unit(scenario, lossy.MODES)
    runs = []
    for percent in percents:
        print(f"{scenario.network.name}: every link drops {percent:g}%", flush=True)
        layout = scenario.layout(unit_mbps or default_mbps, [str(percent)], recovery_ms)
        with Testbed(replace(layout, loss_burst=burst)) as testbed:
            runs += [lossy.measure_delivery(testbed, scenario, mode, duration_s) for mode in modes]
    report_loss(setting(testbed), runs, out)


if __name__ == "__main__":
    main(prog_name="run_loss.py")
