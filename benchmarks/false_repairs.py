"""Counts false repairs while all processors are saturated, on links that are lossy, full or long. Needs root."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import click

from emulation import NcmNet
from emulation.system.processes import wait_for
from ncm_ryu.cli import Command
from topologies import NcmError

_SPIN = "import sys, time\nend = time.monotonic() + float(sys.argv[1])\nwhile time.monotonic() < end: pass"
_STREAM_MBPS = 1.0
_VERDICT = re.compile(r"(?:link \S+ is down|relay \S+ is silent).*")


def build(net: NcmNet) -> None:
    """Join s1 to three switches by cheap links, which the streams take. Dearer ones offer a way round each."""
    for number in range(1, 5):
        net.addLink(net.addHost(f"h{number}"), net.addSwitch(f"s{number}"))
    for other in ("s2", "s3", "s4"):
        net.addLink("s1", other, bw=10, delay="100ms" if other == "s4" else "2ms")
    for one, other in (("s2", "s3"), ("s3", "s4")):
        net.addLink(one, other, bw=10, delay="200ms", cost=20)
    net.start()


@contextlib.contextmanager
def saturated(processes: int, seconds: float) -> Iterator[None]:
    """Run busy loops. Each has its own session, since Linux first divides the processors between sessions."""
    with contextlib.ExitStack() as stack:
        for _ in range(processes):
            command = [sys.executable, "-c", _SPIN, str(seconds)]
            stack.callback(stack.enter_context(subprocess.Popen(command, start_new_session=True)).kill)
        yield


def measure(net: NcmNet, seconds: float, loss: float, processes: int) -> dict[str, Any]:
    log = net._services.controller.log
    sessions = {
        "lossy": net.multicast("h1", ["h2"], mode="tm"),
        "full": net.multicast("h1", ["h3"], mode="tm"),
        "long": net.multicast("h1", ["h4"], mode="ncm"),
        "lossy_coded": net.multicast("h2", ["h1"], mode="ncm"),
    }
    net.multicast("h3", ["h2", "h4"], mode="ncm")  # It stays idle, so only probes show that its links and relays work.
    net.change_link("s1", "s2", loss=100 * loss, describe=False)
    net.change_link("s1", "s3", bw=_STREAM_MBPS / 2, describe=False)
    with contextlib.ExitStack() as stack:
        streams = {
            name: stack.enter_context(net.stream(session, mbps=_STREAM_MBPS, seconds=seconds))
            for name, session in sessions.items()
        }
        with saturated(processes, seconds):
            time.sleep(seconds)
    verdicts = _VERDICT.findall(log.read_text())

    # The count means nothing unless the links were being watched, so end with a real fault that only heartbeats find.
    net.cut("s1", "s2", silent=True)
    cut_s = time.monotonic()
    wait_for(lambda: len(_VERDICT.findall(log.read_text())) > len(verdicts), "the real fault to be noticed")
    return {
        "false_repairs": len(verdicts),
        "verdicts": verdicts,
        "real_fault_noticed_ms": round(1000 * (time.monotonic() - cut_s)),
        "stream_loss": {
            name: round(max(each["loss"] for each in stream.results.values()), 3) for name, stream in streams.items()
        },
    }


@click.command(cls=Command, help=__doc__)
@click.option("--seconds", type=click.FloatRange(1, 3600), default=600, show_default=True)
@click.option("--loss", type=click.FloatRange(0, 0.5), default=0.1, show_default=True, help="Of the lossy link.")
@click.option("--busy", type=click.IntRange(0, 16), default=2, show_default=True, help="Busy loops for each processor.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(seconds: float, loss: float, busy: int, as_json: bool) -> None:
    processes = busy * len(os.sched_getaffinity(0))
    with NcmNet(unit_mbps=2) as net:
        build(net)
        figures = measure(net, seconds, loss, processes)
    # There is no baseline here, so the headline figure is the share of the verdicts that were right.
    result = {"ratio": 1 / (1 + figures["false_repairs"]), **figures, "seconds": seconds, "busy_loops": processes}
    click.echo(json.dumps(result, indent=None if as_json else 1))
    if figures["false_repairs"]:
        raise NcmError("a link or a relay that worked was taken for dead")
    if figures["real_fault_noticed_ms"] > 1000:
        raise NcmError("the real fault was noticed so late that the link cannot have had heartbeats")


if __name__ == "__main__":
    main()
