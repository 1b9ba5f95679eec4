"""The flags `--send` and `--receive`, which name the user's own programs."""

import hashlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from emulation.experiments.program_run import Programs
from emulation.experiments.sweep import OFFERED, SIZE, Sweeps
from emulation.testbed.programs import PLACEHOLDERS, CommandLine
from topologies import BadInput

_DIGESTED_BYTES = 2**20


def program_options(command: Callable[..., Any]) -> Callable[..., Any]:
    names = ", ".join(f"{{{name}}}" for name in PLACEHOLDERS)
    send = f"Run this on the source, in place of our sender. No shell reads it. These are filled in: {names}."
    command = click.option("--receive", metavar="COMMAND", help="Run this on each receiver, as for --send.")(command)
    return click.option("--send", metavar="COMMAND", help=send)(command)


def read_programs(send: str | None, receive: str | None, sweeps: Sweeps) -> Programs | None:
    """Check the two commands. Returns None if neither is given."""
    if send is None and receive is None:
        return None
    programs = Programs(_read(send, "--send"), _read(receive, "--receive"))
    for parameter, placeholder in ((OFFERED, "mbps"), (SIZE, "size")):
        if parameter.key in sweeps and programs.send and not programs.send.uses(placeholder):
            raise BadInput(f"--sweep varies the {parameter.title}, so --send must use {{{placeholder}}}")
    return programs


def _read(text: str | None, flag: str) -> CommandLine | None:
    if text is None:
        return None
    command = CommandLine.parse(text, flag)
    if words := command.shell_words:
        click.echo(f"note: no shell reads {flag}, so {words[0]} is an ordinary argument; for one, use sh -c", err=True)
    return command


def program_digests(programs: Programs | None) -> list[str]:
    """Tell one version of the programs from another, so that a series does not resume across a change.

    A program's first argument counts too if it is a file, as in `python3 send.py`.
    """
    commands = [each for each in (programs.send, programs.receive) if each] if programs else []
    names = [name for each in commands for name in (shutil.which(each.words[0]) or "", *each.words[1:2])]
    digests = []
    for path in (Path(name) for name in names if os.path.isfile(name)):  # noqa: PTH113 (a name may be too long)
        with path.open("rb") as file:
            digests.append(f"{path.stat().st_size} {hashlib.sha256(file.read(_DIGESTED_BYTES)).hexdigest()}")
    return digests
