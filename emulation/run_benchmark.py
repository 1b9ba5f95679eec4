"""Traditional and coded multicast on any network, with plain hosts."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import click

from emulation.cli.command import Finite, cli_option, enter_namespaces, loss_option, script, web_option
from emulation.cli.prompt import open_prompt
from emulation.cli.selection import BENCHMARK_NETWORKS, scenario_options, select, select_for_mbps
from emulation.cli.series import Series, Step
from emulation.experiments.averages import Document, Sample
from emulation.experiments.experiment import MODES, Run, measure, measure_mbps
from emulation.experiments.results import Results, as_document
from emulation.experiments.scaling import scaled_layout
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import RECOVERY, Trial
from emulation.reports.comparison import comparison_findings, report_comparison
from emulation.reports.files import prepare_folder, save_json, save_page
from emulation.reports.runs_csv import save_runs_csv
from emulation.reports.tables import networks_table, print_table
from emulation.testbed.layout import Layout
from emulation.testbed.network import Testbed
from ncm_ryu.cli.options import parse_mbps
from topologies import BadInput, NcmError


@dataclass(frozen=True)
class _Comparison:
    """How the modes are compared, on whichever network. `by_mbps` is set for a request of `mbps`, or for the most."""

    modes: Sequence[str]
    duration_s: float
    tree: str
    losses: Sequence[str]
    recovery_ms: float
    unit_mbps: float | None
    by_mbps: bool
    mbps: float | None
    scale: float | None

    def sizes(self, scenario: Scenario, series: Series) -> list[float]:
        """Return the unit flows, or for a request in Mbit/s the scales, that suit this machine. The first is best."""
        if not self.by_mbps:
            return scenario.units_mbps()
        if self.scale:
            return [self.scale]
        recovery_ms = max(series.sweeps.get(RECOVERY.key, [self.recovery_ms]))
        return [scaled_layout(scenario, self.mbps, self.scale, self.losses, recovery_ms).scale or 1.0]

    def layout(self, scenario: Scenario, trial: Trial, size: float) -> Layout:
        conditions = trial.losses(self.losses), trial.recovery_ms(self.recovery_ms)
        if self.by_mbps:
            return trial.layout(scaled_layout(scenario, self.mbps, size, *conditions))
        return trial.layout(scenario.layout(self.unit_mbps or size, *conditions))

    def measure(self, testbed: Testbed, scenario: Scenario, trial: Trial, mode: str) -> Run:
        common = testbed, scenario.request, mode, self.duration_s
        if scale := testbed.layout.scale:
            return measure_mbps(*common, self.mbps and self.mbps * scale, load=trial.load, tree=self.tree)
        fields: dict[str, dict[str, Any]] = {"tm": {"tree": self.tree}, "ncm": {"paths": scenario.paths}}
        return measure(*common, load=trial.load, **fields.get(mode, {}))


@script("benchmark", unit_mbps=None)
@click.argument("name", metavar="NETWORK")
@scenario_options
@click.option("--mbps", metavar="N|max", help="Request this rate, and give each link its own capacity.")
@click.option(
    "--scale",
    type=Finite(1e-9, 1000),
    metavar="FACTOR",
    help="Multiply the capacities and --mbps by this.  [default: 1, or less to fit the machine]",
)
@click.option("--mode", "modes", type=click.Choice(MODES), multiple=True, help="Run only these.  [default: all]")
@click.option("--tree", type=click.Choice(["shortest-path", "steiner"]), default="shortest-path", help="For mode tm.")
@loss_option
@cli_option
@web_option
def main(
    duration_s: float,
    unit_mbps: float | None,
    recovery_ms: float,
    out: Path,
    series: Series,
    mbps: str | None,
    scale: float | None,
    modes: tuple[str, ...],
    tree: str,
    losses: tuple[str, ...],
    cli: bool,
    web_port: int | None,
    name: str,
    **choices: Any,
) -> None:
    """Emulate NETWORK, and compare one tree (tm), time-shared trees (tm-multi) and coding (ncm) on it.

    NETWORK is anything that `ncm plan` reads, a plan file from `ncm plan --save`, or `all` for the whole set.
    Without --unit, it picks a unit flow that this machine can carry.
    """
    cli = cli or web_port is not None
    if name == "all" and (cli or modes or mbps or series.sweeps):
        raise BadInput(
            "`all` runs every mode on every network by rate; leave out --cli, --web, --mode, --mbps and --sweep"
        )
    if mbps is not None and (unit_mbps or choices["rate"]):
        raise BadInput("--mbps takes the place of --rate and --unit; give one or the other")
    if scale and mbps is None:
        raise BadInput("--scale is for a request in Mbit/s; give --mbps too")
    comparison = _Comparison(
        modes or MODES, duration_s, tree, losses, recovery_ms, unit_mbps, mbps is not None, parse_mbps(mbps), scale
    )
    listener = enter_namespaces(None if cli else out, web_port)
    if name == "all":
        _run_all([select(each, unit_mbps, **choices) for each in BENCHMARK_NETWORKS], comparison, series, out)
        return
    scenario = select_for_mbps(name, **choices) if comparison.by_mbps else select(name, unit_mbps, **choices)
    scenario = series.largest(scenario, named=bool(choices["receivers"]))
    if not cli:
        _run(scenario, comparison, series, out)
        return
    layout = comparison.layout(scenario, series.trials()[0], unit_mbps or comparison.sizes(scenario, series)[0])
    _announce(layout)
    with Testbed(layout) as testbed:
        if layout.scale:
            open_prompt(
                testbed, scenario.request, listener, mbps=comparison.mbps * layout.scale if comparison.mbps else "max"
            )
        else:
            open_prompt(testbed, scenario.request, listener, paths=scenario.paths)


def _announce(layout: Layout) -> None:
    links = f"links of {layout.link_mbps:g} Mbit/s"
    if layout.scale:
        links = f"each link at {layout.scale:g} times its free capacity"
    print(f"{layout.network.name}: {len(layout.network.nodes)} switches, {links}", flush=True)


def _run(
    scenario: Scenario, comparison: _Comparison, series: Series, out: Path, *, quiet: bool = False
) -> tuple[Document, list[Sample]]:
    """Measure the modes on one network, and return the results with the samples behind them.

    Without `--unit`, a single run tries a smaller unit flow if the CPU cannot keep up. A series keeps to one.
    """
    runner = series.open(out, scenario)
    sizes = runner.choose("sizes", lambda: comparison.sizes(scenario, series))
    layouts: dict[tuple[float, ...], list[Layout]] = {}

    def compare(trial: Trial, own: Scenario, candidates: Sequence[Layout]) -> Document:
        for layout in candidates:
            if series.single:
                _announce(layout)
            heavy = not layout.scale and layout.unit_mbps > 3 * sizes[0]
            with Testbed(trial.layout(layout), heavy=heavy) as testbed:
                runs = [comparison.measure(testbed, own, trial, mode) for mode in comparison.modes]
                document = as_document(testbed, runs)
            if layout is candidates[-1] or not any(run.cpu_limited for run in runs):
                break
            print(f"The CPU could not keep up with links of {layout.link_mbps:g} Mbit/s.", flush=True)
        return document

    def plan(trial: Trial) -> list[Step]:
        own, point = trial.scenario(scenario, named=True), tuple(trial.swept.values())
        if point not in layouts:
            tried = sizes if series.single and not comparison.unit_mbps else sizes[:1]
            layouts[point] = [comparison.layout(own, trial, size) for size in tried]
        return [Step(scenario.network.name if quiet else "", partial(compare, trial, own, layouts[point]))]

    return runner.run(plan, partial(report_comparison, quiet=quiet), comparison_findings), runner.samples


def _run_all(scenarios: Sequence[Scenario], comparison: _Comparison, series: Series, out: Path) -> None:
    """Measure every network, updating the summary after each. Failures are reported together at the end."""
    prepare_folder(out)
    documents, done, samples, failed = [], [], [], []
    for scenario in scenarios:
        try:
            document, own = _run(
                scenario, comparison, series, out / scenario.network.name.replace("/", "-"), quiet=True
            )
        except NcmError as error:
            failed.append(f"{scenario.network.name}: {error}")
            continue
        documents.append(document)
        done.append(Results.read(document))
        samples += own
        save_runs_csv(out, samples)
        save_json(out / "results.json", {"format": 1, "networks": documents})
        save_page(out / "report.html", "Traditional and coded multicast", failed, [networks_table(done)])
    if done:
        print_table(networks_table(done))
    if failed:
        raise NcmError("\n".join(failed))


if __name__ == "__main__":
    main(prog_name="run_benchmark.py")
