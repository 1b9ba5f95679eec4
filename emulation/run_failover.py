"""Injects a fault under load, and compares the controller's repair with protection."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from functools import partial
from typing import Any

import click

from emulation.cli.command import enter_namespaces, script
from emulation.cli.selection import modes_and_unit, scenario_options, select_or_default
from emulation.cli.series import Series, Step
from emulation.experiments.averages import Document
from emulation.experiments.failover import FAULTS, MODES, measure_failover
from emulation.experiments.results import as_document
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import Trial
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
    series: Series,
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
    runner, named = series.open(out, scenario), bool(choices["receivers"])
    largest = series.largest(scenario, named=named)
    possible, default_mbps = runner.choose(
        "modes and unit", lambda: modes_and_unit(largest, requested, must_protect="protect" in modes)
    )

    def fail(trial: Trial, variant: Scenario) -> Document:
        layout = variant.layout(unit_mbps or default_mbps, trial.losses(), trial.recovery_ms(recovery_ms))
        with Testbed(trial.layout(layout)) as testbed:
            run = measure_failover(
                testbed,
                variant.request,
                fault,
                duration_s,
                unattended=stop_controller,
                paths=variant.paths,
                load=trial.load,
            )
            return as_document(testbed, [run])

    def plan(trial: Trial) -> list[Step]:
        own = trial.scenario(largest, named=True)
        return [
            Step(f"mode {mode}", partial(fail, trial, own.with_protection(int(mode == "protect")))) for mode in possible
        ]

    runner.run(plan, report_failover)


if __name__ == "__main__":
    main(prog_name="run_failover.py")
