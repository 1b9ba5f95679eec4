"""Delivery against random loss on every link, for one tree, coding, and coding with a spare stream."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from typing import Any

import click

from emulation.cli.command import Finite, enter_namespaces, script
from emulation.cli.selection import modes_and_unit, scenario_options, select_or_default
from emulation.experiments.lossy import MODES, measure_delivery
from emulation.experiments.results import setting
from emulation.reports.lossy import report_loss
from emulation.testbed.network import Testbed


@script("loss", unit_mbps=None)
@click.argument("name", metavar="[NETWORK]", required=False)
@scenario_options
@click.option(
    "--loss",
    "percents",
    type=Finite(0, 20),
    multiple=True,
    default=(0, 1, 2, 5, 10),
    metavar="PERCENT",
    help="What each link drops. May be repeated.",
)
def main(
    duration_s: float, unit_mbps: float | None, out: Path, name: str | None, percents: tuple[float, ...], **choices: Any
) -> None:
    """Plot the share of datagrams that arrive on NETWORK, by default sndlib/polska at rate 2, against link loss."""
    enter_namespaces(out)
    scenario = select_or_default(name, unit_mbps, **choices)
    modes, default_mbps = modes_and_unit(scenario, MODES)
    runs = []
    for percent in sorted(set(percents)):
        print(f"{scenario.network.name}: every link drops {percent:g}%", flush=True)
        with Testbed(scenario.layout(unit_mbps or default_mbps, [str(percent)])) as testbed:
            runs += [measure_delivery(testbed, scenario, mode, duration_s) for mode in modes]
    report_loss(setting(testbed), runs, out)


if __name__ == "__main__":
    main(prog_name="run_loss.py")
