"""The paper's Fig. 11: traditional and coded multicast on the butterfly, through real switches."""

import runpy
from pathlib import Path

if not __package__:  # Started as a file, perhaps by sudo's Python.
    runpy.run_path(str(Path(__file__).with_name("launch.py")))["restart"](__file__)

from dataclasses import replace

from emulation.cli.command import cli_option, enter_namespaces, loss_option, script, web_option
from emulation.cli.prompt import open_prompt
from emulation.experiments.experiment import MODES, measure
from emulation.experiments.results import Results, setting
from emulation.experiments.scenario import parse_losses
from emulation.reports.comparison import report_comparison
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from topologies import load_network


@script("fig11", unit_mbps=10.0)
@loss_option
@cli_option
@web_option
def main(
    duration_s: float,
    unit_mbps: float,
    recovery_ms: float,
    out: Path,
    losses: tuple[str, ...],
    cli: bool,
    web_port: int | None,
) -> None:
    """Compare traditional and coded multicast on the butterfly: 7 switches, and 3 hosts on two links each."""
    network = load_network("fig1")
    request = network.request
    assert request
    layout = lay_out(network, [request.source, *request.receivers], unit_mbps, host_links=2).with_recovery(recovery_ms)
    layout = replace(layout, losses=parse_losses(network, losses))
    cli = cli or web_port is not None
    listener = enter_namespaces(None if cli else out, web_port)
    with Testbed(layout) as testbed:
        print(f"7 switches on the {testbed.datapath} datapath, with links of {layout.link_mbps:g} Mbit/s", flush=True)
        if cli:
            open_prompt(testbed, request, listener)
        else:
            runs = [measure(testbed, request, mode, duration_s) for mode in MODES]
            report_comparison(Results(setting(testbed), runs), out)


if __name__ == "__main__":
    main(prog_name="run_fig11.py")
