"""Injects a fault under load, and compares the controller's repair with protection."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from typing import Any

import click

from emulation.cli.command import enter_namespaces, script
from emulation.cli.selection import modes_and_unit, scenario_options, select_or_default
from emulation.experiments.failover import FAULTS, MODES, measure_failover
from emulation.experiments.results import setting
from emulation.reports.failover import report_failover
from emulation.testbed.network import Testbed


@script("failover", unit_mbps=None, duration_s=6.0)
@click.argument("name", metavar="[NETWORK]", required=False)
@scenario_options
@click.option("--fault", type=click.Choice(FAULTS), default="link", help="silent: a link drops all, with its ports up.")
@click.option("--mode", "modes", type=click.Choice(MODES), multiple=True, help="Run only this.  [default: both]")
@click.option("--stop-controller", is_flag=True, help="Kill the controller once the plan is installed.")
def main(
    duration_s: float,
    unit_mbps: float | None,
    recovery_ms: float,
    out: Path,
    name: str | None,
    fault: str,
    modes: tuple[str, ...],
    stop_controller: bool,
    **choices: Any,
) -> None:
    """Break a part that the plan on NETWORK uses, and compare a repair (replan) with a spare path (protect).

    Without NETWORK it runs sndlib/polska at rate 2, which leaves room for either.
    """
    enter_namespaces(out)
    scenario = select_or_default(name, unit_mbps, **choices)
    requested = [mode for mode in MODES if not modes or mode in modes]
    possible, default_mbps = modes_and_unit(scenario, requested, must_protect="protect" in modes)
    runs = []
    for mode in possible:
        variant = scenario.with_protection(int(mode == "protect"))
        with Testbed(variant.layout(unit_mbps or default_mbps, recovery_ms=recovery_ms)) as testbed:
            runs.append(
                measure_failover(
                    testbed, variant.request, fault, duration_s, unattended=stop_controller, paths=variant.paths
                )
            )
    report_failover(setting(testbed), runs, out)


if __name__ == "__main__":
    main(prog_name="run_failover.py")
