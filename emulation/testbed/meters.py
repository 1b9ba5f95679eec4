"""Measures the load of the links and of the processors over an interval."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from emulation.testbed.network import Testbed
from topologies import LinkId

SATURATED = 0.85
"""From this value of `Usage.cpu` on, the processors may have limited a run."""
_RECEIVED, _SENT = 0, 8  # Columns of /proc/net/dev.


@dataclass(frozen=True)
class Usage:
    """The load during an interval. `link_use` is each link's traffic as a fraction of its rate.

    `cpu` is the busy fraction of the whole machine, or the busiest process's fraction of one core if that is larger.
    """

    link_use: dict[LinkId, float]
    cpu: float


class Meters:
    """Notes the counters when it is created. `read` returns the usage since then."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._start_s, self._bytes = time.monotonic(), _interface_bytes(_RECEIVED)
        self._sent = _interface_bytes(_SENT)
        self._machine, self._processes = _machine_ticks(), self._process_ticks()

    def read(self) -> Usage:
        seconds, received = time.monotonic() - self._start_s, _interface_bytes(_RECEIVED)
        layout = self._testbed.layout
        full = {link.id: layout.shaped_mbps(link) * 125_000 * seconds for link in layout.network.links}
        use = {
            link: (received[far] - self._bytes[far]) / full[link] for link, (_, far) in self._testbed.interfaces.items()
        }
        idle, total = (now - then for now, then in zip(_machine_ticks(), self._machine, strict=True))
        busiest = max(now - then for now, then in zip(self._process_ticks(), self._processes, strict=True))
        return Usage(use, max(1 - idle / max(total, 1), busiest / os.sysconf("SC_CLK_TCK") / seconds))

    def busiest_link_bytes(self) -> float:
        """Return the most bytes sent into any one link, in both directions together, lost frames included."""
        testbed, now = self._testbed, _interface_bytes(_SENT)
        sent = {name: float(now[name] - self._sent[name]) for ends in testbed.interfaces.values() for name in ends}
        if testbed.delay_by == "netem":  # It drops frames before the interface counts them.
            for link, (near, _) in testbed.interfaces.items():
                sent[near] /= 1 - testbed.layout.losses.get(link, 0.0)
        return max(sent[near] + sent[far] for near, far in testbed.interfaces.values())

    def _process_ticks(self) -> list[int]:
        daemons = (*self._testbed.forwarders, *self._testbed.relays.values())
        pids = (os.getpid(), *(daemon.process.pid for daemon in daemons))
        return [cpu_ticks(pid) for pid in pids]


def cpu_ticks(pid: int) -> int:
    """Return the clock ticks for which a process has run, in user and kernel mode together."""
    after_name = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    user, kernel = after_name[11:13]
    return int(user) + int(kernel)


def _interface_bytes(column: int) -> dict[str, int]:
    rows = (line.split(":") for line in Path("/proc/thread-self/net/dev").read_text().splitlines()[2:])
    return {name.strip(): int(counts.split()[column]) for name, counts in rows}


def _machine_ticks() -> tuple[int, int]:
    """Return the idle and total ticks of the cores that we may use. Time taken by the hypervisor counts as busy."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
    ticks = [[int(count) for count in row[1:9]] for row in rows if row[0] in ours]
    return sum(row[3] + row[4] for row in ticks), sum(map(sum, ticks))
