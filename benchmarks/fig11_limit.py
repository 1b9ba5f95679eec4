"""The highest unit flow at which Fig. 11 loses nothing in mode ncm, with the CPU that each process takes. Needs root.

It raises the unit flow step by step, on a fresh testbed each time, until a run loses a datagram or falls short of the
offered rate. `ratio` is the last unit flow that passed every run, over the default of 10 Mbit/s.
"""

import json
import os
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import click

from emulation.cli.command import Finite
from emulation.experiments.experiment import measure
from emulation.system.isolation import isolate
from emulation.testbed.layout import lay_out
from emulation.testbed.meters import cpu_ticks
from emulation.testbed.network import Testbed
from ncm_ryu.cli import Command
from topologies import load_network

_DEFAULT_MBPS, _MAX_STEPS = 10.0, 50
_SAMPLE_S, _WINDOW_SAMPLES = 0.25, 8


def busiest_window(pids: Mapping[str, int], done: threading.Event) -> dict[str, float]:
    """Sample the processes until `done`, and return each one's share of a core in the busiest 2 s."""
    samples = []
    while not done.wait(_SAMPLE_S):
        samples.append((time.monotonic(), {name: cpu_ticks(pid) for name, pid in pids.items()}))
    windows = (
        {name: round((after[name] - before[name]) / os.sysconf("SC_CLK_TCK") / (end_s - start_s), 2) for name in pids}
        for (start_s, before), (end_s, after) in zip(samples, samples[_WINDOW_SAMPLES:], strict=False)
    )
    return max(windows, key=lambda shares: sum(shares.values()), default={})


def attempt(unit_mbps: float, duration_s: float) -> dict[str, Any]:
    """Measure mode ncm as `run_fig11.py --unit` does, and say whether it carried the whole load."""
    network = load_network("fig1")
    assert network.request
    ends = [network.request.source, *network.request.receivers]
    with Testbed(lay_out(network, ends, unit_mbps, host_links=2)) as testbed, ThreadPoolExecutor(1) as pool:
        daemons = (*testbed.forwarders, *testbed.relays.values(), testbed.controller)
        pids = {"traffic": os.getpid()} | {daemon.log.stem: daemon.process.pid for daemon in daemons}
        done = threading.Event()
        cpu = pool.submit(busiest_window, pids, done)
        try:
            run = measure(testbed, network.request, "ncm", duration_s)
        finally:
            done.set()
    loss = max(got.loss for got in run.receivers.values())
    return {
        "unit_mbps": unit_mbps,
        "passed": loss == 0 and run.worst_mbps >= 0.97 * run.offered_mbps,
        "loss": round(loss, 6),
        "goodput_mbps": round(run.worst_mbps, 1),
        "cpu": dict(sorted(cpu.result().items(), key=lambda item: -item[1])),
    }


def describe(run: Mapping[str, Any]) -> str:
    shares = ", ".join(f"{name} {share:.0%}" for name, share in run["cpu"].items() if share >= 0.02)
    return f"{run['unit_mbps']:g} Mbit/s: goodput {run['goodput_mbps']}, loss {run['loss']:.3%}; CPU: {shares}"


@click.command(cls=Command, help=__doc__, context_settings={"show_default": True})
@click.option("--start", type=Finite(0.1, 5000), default=_DEFAULT_MBPS, help="The first unit flow, in Mbit/s.")
@click.option("--step", type=Finite(0.1, 100), default=10.0, help="The increase at each step, in Mbit/s.")
@click.option("--runs", type=click.IntRange(1, 20), default=2, help="How many runs to make at each unit flow.")
@click.option("--duration", "duration_s", type=Finite(2, 60), default=5.0, help="The length of each run, in seconds.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(start: float, step: float, runs: int, duration_s: float, as_json: bool) -> None:
    isolate()
    results: list[dict[str, Any]] = []
    highest = 0.0
    for number in range(_MAX_STEPS * runs):
        results.append(attempt(start + number // runs * step, duration_s))
        if not as_json:
            click.echo(describe(results[-1]))
        if not results[-1]["passed"]:
            break
        if len(results) % runs == 0:
            highest = results[-1]["unit_mbps"]
    if as_json:
        click.echo(json.dumps({"ratio": highest / _DEFAULT_MBPS, "unit_mbps": highest, "runs": results}))
    else:
        click.echo(f"Nothing was lost up to {highest:g} Mbit/s" if highest else "No step passed; lower --start")


if __name__ == "__main__":
    main()
