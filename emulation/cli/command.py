"""What the `run_*.py` scripts share: their flags, their output folder and their way of failing."""

import math
import os
import signal
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from emulation.system.isolation import isolate
from emulation.system.port_forward import bequest, open_portal
from ncm_ryu.cli import Command
from topologies import BadInput


class Finite(click.FloatRange):
    """Click's ranges let NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail("must be a number", param, ctx) if math.isnan(number) else number


def script(name: str, *, unit_mbps: float | None, duration_s: float = 5.0) -> Callable[..., click.Command]:
    """Makes a function a command with `--duration`, `--unit` and `--out`."""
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
            help="The unit flow and each link's rate, in Mbit/s.",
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
    help="As --cli, with traffic flowing and the controller's page on this loopback port: 8080, or with 0 any.",
)


def begin(out: Path | None, web_port: int | None = None) -> socket.socket | None:
    """Enter the private namespaces, and make sure of the output folder. With none, the run is interactive.

    Returns a socket that listens on `web_port` outside the namespaces.
    """
    portal = None if web_port is None else open_portal(web_port)
    isolate(interactive=out is None, descriptors=bequest(portal))
    if out:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # The process outside the namespaces ends them.
        make_folder(out)
    return portal


def make_folder(out: Path) -> None:
    try:
        for folder in reversed([path for path in (out, *out.parents) if not path.exists()]):
            folder.mkdir()
            hand_over(folder)
    except OSError as error:
        raise BadInput(f"cannot create {out}: {error.strerror}; choose another --out") from None
    if not os.access(out, os.W_OK):
        raise BadInput(f"cannot write to {out}; choose another --out")


def hand_over(path: Path) -> None:
    """Results belong to the user who typed sudo."""
    if "SUDO_UID" in os.environ and "SUDO_GID" in os.environ:
        try:
            os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]), follow_symlinks=False)
        except OSError as error:  # Shared folders of virtual machines refuse this.
            click.echo(f"note: {path} stays root's: {error.strerror}", err=True)
