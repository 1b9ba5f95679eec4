"""Traditional and coded multicast on any network or Mininet topology."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

import contextlib
import socket
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click

from emulation.cli.command import Finite, cli_option, enter_namespaces, loss_option, script, web_option
from emulation.cli.comparison import Comparison
from emulation.cli.programs import program_digests, program_options, read_programs
from emulation.cli.prompt import open_prompt
from emulation.cli.selection import (
    BENCHMARK_NETWORKS,
    modes_on_topo,
    scenario_options,
    select,
    select_for_mbps,
    select_topo,
)
from emulation.cli.series import Series, Step
from emulation.experiments.averages import Document, Sample
from emulation.experiments.experiment import MODES
from emulation.experiments.results import Results, as_document
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import RECEIVERS, Trial
from emulation.reports.comparison import comparison_findings, report_comparison
from emulation.reports.files import prepare_folder, save_json, save_page
from emulation.reports.programs import CAPTURE, PROGRAMS, program_findings, report_programs, run_folder
from emulation.reports.runs_csv import save_runs_csv
from emulation.reports.tables import networks_table, print_table
from emulation.testbed.capture import capture
from emulation.testbed.layout import Layout
from emulation.testbed.network import Testbed
from ncm_ryu.cli.options import parse_mbps
from topologies import BadInput, NcmError


@script("benchmark", unit_mbps=None)
@click.argument("name", metavar="[NETWORK]", required=False)
@click.option(
    "--topo",
    metavar="NAME,ARGS",
    help="A Mininet topology in place of NETWORK, such as tree,2,3 or torus,3,3 or one from --custom.",
)
@click.option("--custom", multiple=True, metavar="FILE", help="Run this Mininet custom file, and offer its `topos`.")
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
@program_options
@click.option("--capture", "captured", is_flag=True, help="Keep a pcap file of each link.")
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
    name: str | None,
    topo: str | None,
    custom: tuple[str, ...],
    send: str | None,
    receive: str | None,
    captured: bool,
    **choices: Any,
) -> None:
    """Emulate NETWORK, and compare one tree (tm), time-shared trees (tm-multi) and coding (ncm) on it.

    NETWORK is anything that `ncm plan` reads, a plan file from `ncm plan --save`, or `all` for the whole set.
    Without --unit, it picks a unit flow that this machine can carry. A Mininet topology keeps its hosts and the `bw`,
    `delay` and `loss` of its links; if it gives a `bw`, the default request is --mbps max.
    """
    cli = cli or web_port is not None
    if (name is None) == (topo is None and not custom):
        raise BadInput("give either NETWORK, such as fig1, or a Mininet topology, such as --topo tree,2,3")
    if (send is not None or receive is not None) and (cli or name == "all"):
        raise BadInput("--send and --receive are for measuring one network; leave out --cli, --web and `all`")
    if name == "all" and (cli or modes or mbps or series.sweeps):
        raise BadInput(
            "`all` runs every mode on every network by rate; leave out --cli, --web, --mode, --mbps and --sweep"
        )
    if mbps is not None and (unit_mbps or choices["rate"]):
        raise BadInput("--mbps takes the place of --rate and --unit; give one or the other")
    by_mbps, by_rate = mbps is not None, bool(unit_mbps or choices["rate"])
    if scale and not by_mbps and (name or by_rate):
        raise BadInput("--scale is for a request in Mbit/s; give --mbps too")
    comparison = Comparison(
        modes or MODES, duration_s, tree, losses, recovery_ms, unit_mbps, by_mbps, parse_mbps(mbps), scale
    )
    listener = enter_namespaces(None if cli else out, web_port)
    comparison = replace(comparison, programs=read_programs(send, receive, series.sweeps), capture=captured)
    if name == "all":
        _run_all([select(each, unit_mbps, **choices) for each in BENCHMARK_NETWORKS], comparison, series, out)
        return
    scenario: Scenario
    if name is None:
        most = int(max(series.sweeps.get(RECEIVERS.key, [0])))
        scenario = select_topo(custom, topo, unit_mbps, most_receivers=most, **choices)
        own_speeds = by_mbps or bool(scale) or (scenario.has_rates and not by_rate)
        comparison = replace(comparison, by_mbps=own_speeds, modes=modes_on_topo(scenario, modes))
    else:
        scenario = select_for_mbps(name, **choices) if by_mbps else select(name, unit_mbps, **choices)
    scenario = series.largest(scenario, named=bool(choices["receivers"]) or name is None)
    if cli:
        _open_prompt(scenario, comparison, series.trials()[0], listener, out)
    else:
        _run(scenario, comparison, series, out)
    if comparison.programs:
        print(f"The programs' output is in {out / PROGRAMS}", flush=True)
    if captured:
        print(f"The pcap files are in {out / CAPTURE}", flush=True)


def _open_prompt(
    scenario: Scenario, comparison: Comparison, trial: Trial, listener: socket.socket | None, out: Path
) -> None:
    size = comparison.unit_mbps or comparison.sizes(scenario, {})[0]
    comparison = comparison.at(scenario, trial)
    layout = trial.layout(comparison.layout(scenario, size))
    _announce(layout)
    with Testbed(layout) as testbed, contextlib.ExitStack() as stack:
        if comparison.capture:
            stack.enter_context(capture(testbed, stack.enter_context(run_folder(out, CAPTURE))))
        if layout.scale:
            open_prompt(testbed, scenario.request, listener, mbps=comparison.scaled_mbps(layout) or "max")
        else:
            open_prompt(testbed, scenario.request, listener, paths=scenario.paths)


def _announce(layout: Layout) -> None:
    count, links = len(layout.network.nodes), f"links of {layout.link_mbps:g} Mbit/s"
    if layout.scale:
        links = f"each link at {layout.scale:g} times its free capacity"
    elif not layout.is_uniform:
        links = f"a unit flow of {layout.unit_mbps:g} Mbit/s on links that keep their own bw"
    print(f"{layout.network.name}: {count} switch{'' if count == 1 else 'es'}, {links}", flush=True)


def _run(
    scenario: Scenario, comparison: Comparison, series: Series, out: Path, *, quiet: bool = False
) -> tuple[Document, list[Sample]]:
    """Measure the modes on one network, and return the results with the samples behind them.

    Without `--unit`, a single run tries a smaller unit flow if the CPU cannot keep up. A series keeps to one.
    """
    runner = series.open(out, scenario, *program_digests(comparison.programs))
    sizes = runner.choose("sizes", lambda: comparison.sizes(scenario, series.sweeps))
    points: dict[tuple[float, ...], tuple[Comparison, list[Layout]]] = {}

    def compare(trial: Trial, own: Scenario, way: Comparison, candidates: Sequence[Layout]) -> Document:
        named = {**trial.swept, "repeat": trial.repeat}
        label = "" if series.single else ",".join(f"{key}={value:.10g}" for key, value in named.items())
        for layout in candidates:
            if series.single:
                _announce(layout)
            heavy = not layout.scale and layout.unit_mbps > 3 * sizes[0]
            with Testbed(trial.layout(layout), heavy=heavy) as testbed:
                runs = [way.measure(testbed, own, trial, mode, out, label) for mode in way.modes]
                document = as_document(testbed, runs)
            if layout is candidates[-1] or not any(run.cpu_limited for run in runs):
                break
            print(f"The CPU could not keep up with links of {layout.link_mbps:g} Mbit/s.", flush=True)
        return document

    def plan(trial: Trial) -> list[Step]:
        own, point = trial.scenario(scenario, named=True), tuple(trial.swept.values())
        if point not in points:
            way, tried = comparison.at(own, trial), sizes if series.single and not comparison.unit_mbps else sizes[:1]
            points[point] = way, [trial.layout(way.layout(own, size)) for size in tried]
        return [Step(scenario.network.name if quiet else "", partial(compare, trial, own, *points[point]))]

    if comparison.programs:
        return runner.run(plan, report_programs, program_findings), runner.samples
    return runner.run(plan, partial(report_comparison, quiet=quiet), comparison_findings), runner.samples


def _run_all(scenarios: Sequence[Scenario], comparison: Comparison, series: Series, out: Path) -> None:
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
