"""Measures missed echoes, the cost of a change and memory, with 100 sessions on 100 switches. Needs root."""

import json
import re
import statistics
import time
from pathlib import Path
from random import Random
from typing import Any

import click

from emulation.system.isolation import isolate
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from ncm_ryu.cli import Command
from topologies.generated import duplex

_HOSTS, _RECEIVERS = 12, 3
_SEARCH_S = 0.01


class Load:
    """Creates and deletes multicast sessions between random hosts."""

    def __init__(self, testbed: Testbed) -> None:
        self.api, self.random = testbed.api, Random(1)
        self.hosts = [host.name for host in testbed.layout.hosts]

    def create(self) -> Any:
        source, *receivers = self.random.sample(self.hosts, 1 + _RECEIVERS)
        body = {"source": source, "receivers": receivers, "rate": 2, "unit_mbps": 1, "time_limit_s": _SEARCH_S}
        return self.api.call("POST", "/sessions", body)

    def cycle_s(self) -> float:
        """Time one creation and one deletion, without the search time."""
        start_s = time.perf_counter()
        session = self.create()
        self.api.call("DELETE", f"/sessions/{session['id']}")
        return float(time.perf_counter() - start_s - session["search_s"])


def resident_mb(pid: int) -> float:
    """Return the resident memory of the controller and its workers together."""
    children = " ".join(file.read_text() for file in Path(f"/proc/{pid}/task").glob("*/children")).split()
    statuses = (Path(f"/proc/{each}/status").read_text() for each in (pid, *children))
    return round(sum(int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) for status in statuses) / 1024, 1)


def missed_echoes(testbed: Testbed) -> int:
    """Count the echo requests that the controller did not answer in time, from the logs of the switch daemons."""
    return sum(daemon.log.read_text().count("no response to inactivity probe") for daemon in testbed.forwarders)


@click.command(cls=Command, help=__doc__)
@click.option(
    "--cycles", type=click.IntRange(10, 20_000), default=2000, show_default=True, help="Creations, each deleted."
)
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(cycles: int, as_json: bool) -> None:
    isolate()
    network = duplex(100, 400, _HOSTS, 2, seed=1)
    assert network.request
    with Testbed(lay_out(network, network.request.receivers, 1000.0), heavy=True) as testbed:
        load, change_ms = Load(testbed), {}
        for total, more in ((10, 10), (100, 90)):
            for _ in range(more):
                load.create()
            change_ms[total] = round(1000 * statistics.median(load.cycle_s() for _ in range(30)) / 2, 1)
        memory_mb = [resident_mb(testbed.controller.process.pid)]
        for _ in range(10):
            for _ in range(cycles // 10):
                load.cycle_s()
            memory_mb.append(resident_mb(testbed.controller.process.pid))
        active = sum(each["state"] == "active" for each in testbed.api.call("GET", "/sessions")["sessions"])
        disconnects = testbed.controller.log.read_text().count("disconnected")
        figures = {"active": active, "missed_echoes": missed_echoes(testbed), "disconnects": disconnects}
    # The baseline is the controller itself: its speed with 100 multicast sessions over that with 10.
    result = {"ratio": change_ms[10] / change_ms[100], "change_ms": change_ms, **figures, "memory_mb": memory_mb}
    click.echo(json.dumps(result, indent=None if as_json else 1))


if __name__ == "__main__":
    main()
