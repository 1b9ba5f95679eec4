"""The `ncm` command. Each command imports its libraries when it runs, so that `--help` is quick."""

import importlib
import sys
from typing import Any

import click

from topologies.errors import NcmError

_COMMANDS = ("compare", "doctor", "network", "plan", "relay", "sessions", "study")


class Command(click.Command):
    """A click command that reports an NcmError as a one-line message and an exit status."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except NcmError as error:
            click.echo(f"error: {error}", err=True)
            sys.exit(error.exit_status)


class _Commands(Command, click.Group):
    """A group that loads the subcommand NAME from the module `ncm_ryu.cli.NAME` on demand."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="ncm-ryu")
def main() -> None:
    """Plan and run network-coded multicast."""
