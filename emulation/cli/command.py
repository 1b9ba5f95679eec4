"""What the `run_*.py` scripts share: their flags and their start-up."""

import math
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from emulation.reports.files import prepare_folder
from emulation.system.isolation import isolate
from emulation.system.port_forward import inherited_descriptors, open_listener
from ncm_ryu.cli import Command
from ncm_ryu.relay.wire import MAX_RECOVERY_MS


class Finite(click.FloatRange):
    """A range of numbers that also refuses NaN, which Click's own ranges accept."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("must be a number", param, ctx) if math.isnan(number) else number


def script(
    name: str, *, unit_mbps: float | None, duration_s: float = 5.0, recovery_ms: float | None = 0.0
) -> Callable[..., click.Command]:
    """Return a decorator that makes a command with `--duration`, `--unit`, `--recovery-ms` and `--out`."""
    options = [
        click.option(
            "--duration",
            "duration_s",
            type=Finite(0.5, 3600),
            default=duration_s,
            metavar="SECONDS",
            help="How long each run is measured.",
        ),
        click.option(
            "--unit",
            "unit_mbps",
            type=Finite(0.1, 10_000),
            default=unit_mbps,
            metavar="MBIT",
            help="The unit flow in Mbit/s. Without recovery, it is also each link's rate.",
        ),
        click.option(
            "--recovery-ms",
            type=Finite(0, MAX_RECOVERY_MS),
            default=recovery_ms,
            metavar="MS",
            help="The delay that a stream may add to repair loss. Links then get room for the repair frames.",
        ),
        click.option(
            "--out",
            type=click.Path(file_okay=False, path_type=Path),
            default=Path("results", name),
            help="The folder for the results.",
        ),
    ]

    def decorate(function: Callable[..., None]) -> click.Command:
        for option in reversed(options):
            function = option(function)
        settings = {"help_option_names": ["-h", "--help"], "show_default": True}
        return click.command(cls=Command, context_settings=settings)(function)

    return decorate


loss_option = click.option(
    "--loss",
    "losses",
    multiple=True,
    metavar="[TAIL,HEAD=]PERCENT",
    help="Drop frames at random on these links, or on all. May be repeated.",
)
cli_option = click.option("--cli", is_flag=True, help="Open Mininet's prompt on the testbed, and measure nothing.")
web_option = click.option(
    "--web",
    "web_port",
    type=click.IntRange(0, 65535),
    is_flag=False,
    flag_value=8080,
    metavar="[PORT]",
    help="As --cli, with traffic flowing and the controller's web UI on this loopback port: 8080, or with 0 any.",
)


def enter_namespaces(out: Path | None, web_port: int | None = None) -> socket.socket | None:
    """Enter the private namespaces, and create the output folder. If `out` is None, the run is interactive.

    Given a `web_port`, it returns a socket that listens on that port outside the namespaces.
    """
    listener = None if web_port is None else open_listener(web_port)
    isolate(interactive=out is None, descriptors=inherited_descriptors(listener))
    if out:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The process outside the namespaces handles Ctrl-C.
        prepare_folder(out)
    return listener
