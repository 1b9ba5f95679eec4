"""Mininet's prompt on a running testbed."""

import contextlib
import os
import shlex
import socket
import sys
from pathlib import Path

from mininet.cli import CLI
from mininet.log import setLogLevel

from emulation.experiments.experiment import GROUP, open_session
from emulation.reports.tables import Table, print_table
from emulation.system.port_forward import forwarding
from emulation.testbed.demo_traffic import feeding
from emulation.testbed.faults import Faults
from emulation.testbed.network import Testbed
from topologies import NcmError, Request
from topologies.requests import find_node


class _Prompt(CLI):
    """Mininet's commands, and two that take the controller's names for switches."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed, self._faults = testbed, Faults(testbed)
        self._cut: set[frozenset[str]] = set()
        super().__init__(testbed.net)

    def do_cut(self, line: str) -> None:
        """Pull the cables between two switches. Usage: cut SWITCH SWITCH"""
        self._set(line, up=False)

    def do_mend(self, line: str) -> None:
        """Plug them in again. Usage: mend SWITCH SWITCH"""
        self._set(line, up=True)

    def _set(self, line: str, *, up: bool) -> None:
        layout = self._testbed.layout
        try:
            ends = frozenset(find_node(layout.network, name, "switch") for name in shlex.split(line))
            links = [cable.forward.id for cable in layout.duplex_links() if set(cable.forward.id[:2]) == ends]
            if not links:
                raise NcmError("name two switches that a cable joins")
            for link in links if up == (ends in self._cut) else ():
                self._faults.link(link, up=up)
            self._cut = self._cut - {ends} if up else self._cut | {ends}
        except (NcmError, ValueError) as error:
            print(f"error: {error}", file=sys.stderr, flush=True)


def open_prompt(testbed: Testbed, request: Request, portal: socket.socket | None = None, **fields: object) -> None:
    """With a `portal`, the controller's page is served on it, and traffic flows for it to show."""
    layout = testbed.layout
    rows = [(testbed.node(host.name).name, host.name, host.address) for host in layout.hosts]
    rows += [(testbed.node(node).name, node, "") for node in layout.network.nodes]
    print_table(Table("Names", ("Mininet", "controller", "address"), rows))
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    setLogLevel("output")
    session = open_session(testbed, request, **fields)
    with contextlib.ExitStack() as stack:
        if portal:
            stack.enter_context(feeding(testbed))
            used = [row["link"][:2] for row in session["plans"][session["chosen"]]["vectors"]]
            ends = shlex.join(next(pair for pair in reversed(used) if set(pair) <= set(layout.network.nodes)))
            url = stack.enter_context(forwarding(portal))
            print(f"Open {url} in a browser. Try `cut {ends}` and `mend {ends}` here; `exit` ends it.", flush=True)
        else:
            print(f"h1 can send to {GROUP}. Try `pingall`, `sh ncm sessions list` or `dpctl dump-flows`.", flush=True)
        _Prompt(testbed)
