"""Measures the load of the links and of the processors over an interval."""

import contextlib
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
    `waiting` is the largest fraction of the time in which a switch, link or relay had work but no processor, because
    another program or the hypervisor had it.
    """

    link_use: dict[LinkId, float]
    cpu: float
    waiting: float


class Meters:
    """Notes the counters when it is created. `read` returns the usage since then."""

    def __init__(self, testbed: Testbed) -> None:
        self._testbed = testbed
        self._start_s, self._bytes = time.monotonic(), _interface_bytes(_RECEIVED)
        self._sent = _interface_bytes(_SENT)
        self._machine, self._processes = _machine_ticks(), self._process_ticks()
        self._waited_s = [_waited_s(pid) for pid in data_plane_pids(testbed)]

    def read(self) -> Usage:
        seconds, received = time.monotonic() - self._start_s, _interface_bytes(_RECEIVED)
        layout = self._testbed.layout
        full = {link.id: layout.shaped_mbps(link) * 125_000 * seconds for link in layout.network.links}
        use = {
            link: (received[far] - self._bytes[far]) / full[link] for link, (_, far) in self._testbed.interfaces.items()
        }
        idle, stolen, total = (now - then for now, then in zip(_machine_ticks(), self._machine, strict=True))
        busiest = max(now - then for now, then in zip(self._process_ticks(), self._processes, strict=True))
        pids = data_plane_pids(self._testbed)
        waited_s = max(_waited_s(pid) - then for pid, then in zip(pids, self._waited_s, strict=True))
        cpu = max(1 - idle / max(total, 1), busiest / os.sysconf("SC_CLK_TCK") / seconds)
        return Usage(use, cpu, min(1.0, waited_s / seconds + stolen / max(total, 1)))

    def busiest_link_bytes(self) -> float:
        """Return the most bytes sent into any one link, in both directions together, lost frames included."""
        testbed, now = self._testbed, _interface_bytes(_SENT)
        sent = {name: float(now[name] - self._sent[name]) for ends in testbed.interfaces.values() for name in ends}
        if testbed.delay_by == "netem":  # It drops frames before the interface counts them.
            for link, (near, _) in testbed.interfaces.items():
                sent[near] /= 1 - testbed.layout.losses.get(link, 0.0)
        return max(sent[near] + sent[far] for near, far in testbed.interfaces.values())

    def _process_ticks(self) -> list[int]:
        return [cpu_ticks(pid) for pid in (os.getpid(), *data_plane_pids(self._testbed))]


def data_plane_pids(testbed: Testbed) -> list[int]:
    """Return the processes that carry frames: the switch daemons, the delay line and the relays."""
    return [daemon.process.pid for daemon in (*testbed.forwarders, *testbed.relays.values())]


def threads(pid: int) -> list[int]:
    return [int(task.name) for task in Path(f"/proc/{pid}/task").glob("*")]


def _waited_s(pid: int) -> float:
    """Return how long a process's main thread has been ready to run without running, or 0 if Linux does not say."""
    with contextlib.suppress(OSError):
        return int(Path(f"/proc/{pid}/schedstat").read_text().split()[1]) / 1e9
    return 0.0


def cpu_ticks(pid: int) -> int:
    """Return the clock ticks for which a process has run, in user and kernel mode together."""
    after_name = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    user, kernel = after_name[11:13]
    return int(user) + int(kernel)


def _interface_bytes(column: int) -> dict[str, int]:
    rows = (line.split(":") for line in Path("/proc/thread-self/net/dev").read_text().splitlines()[2:])
    return {name.strip(): int(counts.split()[column]) for name, counts in rows}


def _machine_ticks() -> tuple[int, int, int]:
    """Return the idle, stolen and total ticks of the cores that we may use. Stolen time is the hypervisor's."""
    ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
    rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
    ticks = [[int(count) for count in row[1:9]] for row in rows if row[0] in ours]
    return sum(row[3] + row[4] for row in ticks), sum(row[7] for row in ticks), sum(map(sum, ticks))
