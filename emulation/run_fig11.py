"""The paper's Fig. 11: traditional and coded multicast on the butterfly, through real switches."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from dataclasses import replace
from functools import partial

import click

from emulation.cli.command import cli_option, enter_namespaces, loss_option, script, web_option
from emulation.cli.prompt import open_prompt
from emulation.cli.series import Series, Step
from emulation.experiments.averages import Document
from emulation.experiments.experiment import MODES, measure
from emulation.experiments.results import as_document
from emulation.experiments.scenario import Scenario, parse_losses
from emulation.experiments.sweep import Trial
from emulation.reports.comparison import comparison_findings, report_comparison
from emulation.reports.demo import explain_demo
from emulation.testbed.layout import Layout, lay_out
from emulation.testbed.network import Testbed
from topologies import Request, load_network


@script("fig11", unit_mbps=10.0)
@loss_option
@cli_option
@web_option
@click.option(
    "--explain", is_flag=True, help="End with what the figures mean and what to try next, as scripts/demo does."
)
def main(
    duration_s: float,
    unit_mbps: float,
    recovery_ms: float,
    out: Path,
    series: Series,
    losses: tuple[str, ...],
    cli: bool,
    web_port: int | None,
    explain: bool,
) -> None:
    """Compare traditional and coded multicast on the butterfly: 7 switches, and 3 hosts on two links each."""
    network = load_network("fig1")
    assert network.request
    scenario = Scenario(network, network.request)

    def prepare(trial: Trial) -> tuple[Layout, Request]:
        request = trial.scenario(scenario, named=True).request
        layout = lay_out(network, [request.source, *request.receivers], unit_mbps, host_links=2)
        layout = replace(layout, losses=parse_losses(network, trial.losses(losses)))
        return trial.layout(layout.with_recovery(trial.recovery_ms(recovery_ms))), request

    def announce(testbed: Testbed) -> None:
        links = f"links of {testbed.layout.link_mbps:g} Mbit/s"
        print(f"7 switches on the {testbed.datapath} datapath, with {links}", flush=True)

    def compare(trial: Trial) -> Document:
        layout, request = prepare(trial)
        with Testbed(layout) as testbed:
            if series.single:
                announce(testbed)
            return as_document(
                testbed, [measure(testbed, request, mode, duration_s, load=trial.load) for mode in MODES]
            )

    (layout, request), *_ = map(prepare, series.trials())  # This refuses any wrong trial.
    cli = cli or web_port is not None
    listener = enter_namespaces(None if cli else out, web_port)
    if cli:
        with Testbed(layout) as testbed:
            announce(testbed)
            open_prompt(testbed, request, listener)
        return
    document = series.open(out).run(
        lambda trial: [Step("", partial(compare, trial))], report_comparison, comparison_findings
    )
    if explain:
        explain_demo(document)


if __name__ == "__main__":
    main(prog_name="run_fig11.py")
