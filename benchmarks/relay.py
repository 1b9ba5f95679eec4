"""Compares the relay with a bare C forwarder, NumPy and Scapy, on veth with 1,400-byte frames. Needs root.

Speeds are frames received per CPU-second of the forwarding process. A mixer receives two frames and sends one, so
`ratio` compares it with a bare forwarder that does the same. docs/results.md has the method.
"""

import json
import os
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import median
from typing import Any

import click
import numpy as np
from relay_rig.rig import Contender, Rig, Sample
from relay_rig.workloads import DECODE, MIX, RECOVERY, decoding, forwarding, mixing, recovering

from emulation.system.isolation import isolate
from ncm_ryu.cli import Command
from topologies import NcmError

_FRAMES, _FEWER_FRAMES = 65_536, {"scapy": 1024, "numpy": 16_384}
_LOADS = {"low": 1000, "high": 100_000}
"""Frames a second."""
_PACED_S, _PACED_ROUNDS, _IDLE_S = 0.6, 4, 4.0
_RINGS = ("rx2", "rx3", "tx", "rx2+tx")

Rounds = Mapping[str, Sequence[Sample]]


def saturate(contenders: Sequence[Contender], rounds: int) -> Rounds:
    """Measure each contender at full load. They alternate, so that noise hits all alike; round one is a warm-up."""
    samples: dict[str, list[Sample]] = {contender.name: [] for contender in contenders}
    for number in range(1 + rounds):
        for contender in contenders[:: 1 if number % 2 else -1]:
            samples[contender.name].append(contender.load(_FEWER_FRAMES.get(contender.name, _FRAMES)))
    return {name: taken[1:] for name, taken in samples.items()}


def compare(rounds: Rounds, name: str, peer: str) -> dict[str, Any]:
    """Return the speed of `name` as a ratio to that of the baseline `peer`, taken round by round.

    Linux fills a receive ring on the sender's CPU time, so `charged` also counts the sender's extra time against
    `name`.
    """
    pairs = list(zip(rounds[name], rounds[peer], strict=True))
    ratios = [theirs.cpu_ns / ours.cpu_ns for ours, theirs in pairs]
    low, middle, high = np.percentile(ratios, [25, 50, 75]).round(3)
    charged = median(theirs.cpu_ns / (ours.cpu_ns + ours.sending_ns - theirs.sending_ns) for ours, theirs in pairs)
    return {"peer": peer, "ratio": middle, "quartiles": [low, high], "charged": round(charged, 3)}


def pace(contenders: Sequence[Contender], frames_per_s: int) -> dict[str, dict[str, float]]:
    """Measure each contender's delay and CPU share at a fixed rate. Delay runs from sending to each frame's return."""
    frames = round(frames_per_s * _PACED_S)
    rounds = [[contender.load(frames, frames_per_s) for contender in contenders] for _ in range(_PACED_ROUNDS)]
    figures = {}
    for contender, samples in zip(contenders, zip(*rounds, strict=True), strict=True):
        p50, p99 = np.percentile(np.concatenate([sample.delays_ns for sample in samples]), [50, 99]) / 1000
        cpu = median(sample.cpu_ns for sample in samples) * frames_per_s / 1e9
        figures[contender.name] = {"p50_us": round(p50, 1), "p99_us": round(p99, 1), "cpu": round(cpu, 3)}
    return figures


def idle_cpu(relay: Contender) -> float:
    """Return the share of a core that a relay uses when it has a recipe but no traffic."""
    before_s = relay.cpu_s()
    time.sleep(_IDLE_S)
    return round((relay.cpu_s() - before_s) / _IDLE_S, 6)


def measure(rig: Rig, rounds: int, with_rings: bool) -> dict[str, Any]:
    bare = rig.compiled("bare", forwarding(1), "forward", 1)
    if with_rings:
        timed = [bare, *(rig.compiled(name, forwarding(1), "rings", name) for name in _RINGS)]
        untimed, pairs = [], {name: (name, "bare") for name in _RINGS}
    else:
        timed = [rig.relay("relay_xor", mixing(), MIX), bare, rig.relay("relay_decode", decoding(), DECODE)]
        untimed = [rig.python("scapy", mixing()), rig.python("numpy", mixing())]
        untimed.append(rig.compiled("bare_2_to_1", forwarding(2), "forward", 2))
        untimed.append(rig.relay("relay_recovery", recovering(), *RECOVERY))
        pairs = {
            "xor": ("relay_xor", "bare_2_to_1"),
            "xor_per_input_frame": ("relay_xor", "bare"),
            "decode": ("relay_decode", "bare"),
            "recovery": ("relay_recovery", "bare"),
        }
    samples = saturate([*untimed, *timed], rounds)
    ratios = {label: compare(samples, *pair) for label, pair in pairs.items()}
    return {
        "ratio": next(iter(ratios.values()))["ratio"],
        "ratios": ratios,
        "frames_per_cpu_s": {name: round(1e9 / median(s.cpu_ns for s in taken)) for name, taken in samples.items()},
        "delay": {label: pace(timed, frames_per_s) for label, frames_per_s in _LOADS.items()},
        **({} if with_rings else {"idle_cpu": idle_cpu(timed[0])}),
    }


def show(result: Mapping[str, Any]) -> None:
    click.echo("Frames taken in for each CPU-second; every frame that came out was checked")
    for name, speed in result["frames_per_cpu_s"].items():
        click.echo(f"  {name:20}{speed:>10,}")
    click.echo("Ratio to the baseline's speed (quartiles), and the ratio when the sender's extra time is counted")
    for label, each in result["ratios"].items():
        low, high = each["quartiles"]
        click.echo(f"  {label:20}{each['ratio']:.2f} ({low:.2f} to {high:.2f})  {each['charged']:.2f}  {each['peer']}")
    for label, figures in result["delay"].items():
        click.echo(f"At {_LOADS[label]:,} frames a second: median delay, 99th percentile, share of a core")
        for name, each in figures.items():
            click.echo(f"  {name:20}{each['p50_us']:7.1f} µs{each['p99_us']:9.1f} µs{each['cpu']:8.1%}")
    if "idle_cpu" in result:
        click.echo(f"An idle relay takes {result['idle_cpu']:.3%} of a core")


@click.command(cls=Command, help=__doc__)
@click.option("--rounds", type=click.IntRange(1, 200), default=15, show_default=True, help="Turns of each contender.")
@click.option("--rings", is_flag=True, help="Compare bare forwarders on packet rings, in place of the relay.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(rounds: int, rings: bool, as_json: bool) -> None:
    if os.geteuid():
        raise NcmError("this benchmark needs root for its network namespace and packet sockets; run it with sudo")
    isolate()
    with suppress(PermissionError):
        os.nice(-15)  # Keep other programs' time slices out of the measured delay.
    with ExitStack() as stack:
        result = measure(Rig(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack), rounds, rings)
    if as_json:
        click.echo(json.dumps(result))
    else:
        show(result)


if __name__ == "__main__":
    main()
