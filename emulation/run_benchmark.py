"""Traditional and coded multicast on any network, with plain hosts."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from collections.abc import Sequence
from typing import Any

import click

from emulation.cli.command import Finite, cli_option, enter_namespaces, loss_option, script, web_option
from emulation.cli.prompt import open_prompt
from emulation.cli.selection import BENCHMARK_NETWORKS, scenario_options, select, select_for_mbps
from emulation.experiments.experiment import MODES, measure, measure_mbps
from emulation.experiments.results import Results, setting
from emulation.experiments.scaling import scaled_layout
from emulation.experiments.scenario import Scenario
from emulation.reports.comparison import report_comparison
from emulation.reports.files import prepare_folder, save_json, save_page
from emulation.reports.tables import networks_table, print_table
from emulation.testbed.network import Testbed
from ncm_ryu.cli.options import parse_mbps
from topologies import BadInput, NcmError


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
    if name == "all" and (cli or modes or mbps):
        raise BadInput("`all` runs every mode on every network by rate; leave out --cli, --web, --mode and --mbps")
    if mbps is not None and (unit_mbps or choices["rate"]):
        raise BadInput("--mbps takes the place of --rate and --unit; give one or the other")
    if scale and mbps is None:
        raise BadInput("--scale is for a request in Mbit/s; give --mbps too")
    asked_mbps = parse_mbps(mbps)
    listener = enter_namespaces(None if cli else out, web_port)
    if name == "all":
        _run_all(
            [select(each, unit_mbps, **choices) for each in BENCHMARK_NETWORKS],
            unit_mbps,
            duration_s,
            tree,
            losses,
            recovery_ms,
            out,
        )
        return
    if mbps is not None:
        scenario = select_for_mbps(name, **choices)
        layout = scaled_layout(scenario, asked_mbps, scale, losses, recovery_ms)
        scaled_mbps = asked_mbps and layout.scale and asked_mbps * layout.scale
        links = f"each link at {layout.scale:g} times its free capacity"
        print(f"{scenario.network.name}: {len(scenario.network.nodes)} switches, {links}", flush=True)
        with Testbed(layout) as testbed:
            if cli:
                open_prompt(testbed, scenario.request, listener, mbps=scaled_mbps or "max")
                return
            runs = [
                measure_mbps(testbed, scenario.request, mode, duration_s, scaled_mbps, tree=tree)
                for mode in modes or MODES
            ]
        report_comparison(Results(setting(testbed), runs), out)
        return
    scenario = select(name, unit_mbps, **choices)
    if cli:
        with Testbed(scenario.layout(unit_mbps or scenario.units_mbps()[0], losses, recovery_ms)) as testbed:
            open_prompt(testbed, scenario.request, listener, paths=scenario.paths)
    else:
        report_comparison(_run(scenario, unit_mbps, modes or MODES, duration_s, tree, losses, recovery_ms), out)


def _run(
    scenario: Scenario,
    unit_mbps: float | None,
    modes: Sequence[str],
    duration_s: float,
    tree: str,
    losses: Sequence[str],
    recovery_ms: float,
) -> Results:
    """Measure the modes on one network. Without `--unit`, try a smaller unit flow if the CPU cannot keep up."""
    units_mbps = scenario.units_mbps()
    for unit in [unit_mbps] if unit_mbps else units_mbps:
        layout = scenario.layout(unit, losses, recovery_ms)
        links = f"links of {layout.link_mbps:g} Mbit/s"
        print(f"{scenario.network.name}: {len(scenario.network.nodes)} switches, {links}", flush=True)
        with Testbed(layout, heavy=unit > 3 * units_mbps[0]) as testbed:
            fields: dict[str, dict[str, Any]] = {"tm": {"tree": tree}, "ncm": {"paths": scenario.paths}}
            runs = [measure(testbed, scenario.request, mode, duration_s, **fields.get(mode, {})) for mode in modes]
            results = Results(setting(testbed), runs)
        if not any(run.cpu_limited for run in runs):
            break
        print(f"The CPU could not keep up with {links}.", flush=True)
    return results


def _run_all(
    scenarios: Sequence[Scenario],
    unit_mbps: float | None,
    duration_s: float,
    tree: str,
    losses: Sequence[str],
    recovery_ms: float,
    out: Path,
) -> None:
    """Measure every network, updating the summary after each. Failures are reported together at the end."""
    done, failed = [], []
    for scenario in scenarios:
        folder = out / scenario.network.name.replace("/", "-")
        try:
            done.append(_run(scenario, unit_mbps, MODES, duration_s, tree, losses, recovery_ms))
        except NcmError as error:
            failed.append(f"{scenario.network.name}: {error}")
            continue
        prepare_folder(folder)
        report_comparison(done[-1], folder, quiet=True)
        save_json(out / "results.json", {"format": 1, "networks": [results.document() for results in done]})
        save_page(out / "report.html", "Traditional and coded multicast", failed, [networks_table(done)])
    if done:
        print_table(networks_table(done))
    if failed:
        raise NcmError("\n".join(failed))


if __name__ == "__main__":
    main(prog_name="run_benchmark.py")
