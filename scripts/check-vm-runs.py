"""Runs inside the VM of scripts/check-vm: the commands as a user types them, and checks of what they measured.

Arguments: the folder for the results, then the names of some runs (default: all).
"""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

Claims = Iterator[tuple[bool, str]]

UNIT_MBPS = 10.0 if os.environ.get("NCM_VM_ACCEL") == "kvm" else 2.0


def receivers(results: Any, mode: str) -> list[Any]:
    [run] = (run for run in results["runs"] if run["mode"] == mode)
    return list(run["receivers"].values())


def units(results: Any, mode: str) -> float:
    """Return the worst receiver's goodput in this mode, in unit flows."""
    return float(min(got["goodput_mbps"] for got in receivers(results, mode)) / results["unit_mbps"])


def fig11(results: Any) -> Claims:
    for mode, wanted in (("tm", 0.97), ("tm-multi", 1.44), ("ncm", 1.88)):
        yield (
            abs(units(results, mode) / wanted - 1) < 0.06,
            f"{mode} gives {units(results, mode):.3f} of {wanted} units",
        )
    ratio = units(results, "ncm") / units(results, "tm")
    yield 1.8 < ratio < 2.1, f"coding gives {ratio:.2f} times a tree's goodput"
    yield not any(got["loss"] for got in receivers(results, "ncm")), "coding loses nothing"


def plain_hosts(results: Any) -> Claims:
    yield units(results, "tm") < 1.02, f"the links hold a tree to {units(results, 'tm'):.3f} units"
    yield units(results, "ncm") > 1.75, f"coding gives {units(results, 'ncm'):.3f} units"
    for got in receivers(results, "ncm"):
        yield got["loss"] == 0, f"coding loses {got['loss']:.1%}"
        # A slow processor only adds delay, so the lower bound is the one that tests netem.
        slowest, predicted = got["slowest_ms"], got["predicted_ms"]
        yield slowest > 0.9 * predicted, f"the delay is {slowest:.1f} ms, and {predicted:.1f} ms were predicted"


def loss(results: Any) -> Claims:
    """One of t1's two links drops a fifth, and none of t2's drops anything."""
    t1, t2 = (got["loss"] for got in receivers(results, "ncm"))
    yield 0.1 < t1 < 0.3 and t2 == 0, f"t1 loses {t1:.1%} and t2 {t2:.1%}"


def failover(results: Any) -> Claims:
    replanned, protected = receivers(results, "replan"), receivers(results, "protect")
    yield any(got["lost"] for got in replanned), f"the fault costs {max(got['lost'] for got in replanned)} datagrams"
    gap_ms = max(got["gap_ms"] for got in replanned)
    yield all(got["timeline_mbps"][-1] for got in replanned), f"the stream is back after {gap_ms:.0f} ms"
    yield not any(got["lost"] for got in protected), f"protection loses {max(got['lost'] for got in protected)}"


RUNS: dict[str, tuple[str, float, Callable[[Any], Claims]]] = {
    "fig11": ("run_fig11.py", 1.0, fig11),
    "loss": ("run_fig11.py --loss A,t1=20", 1.0, loss),
    "plain-hosts": ("run_benchmark.py topozoo/Abilene --mode tm --mode ncm", 0.5, plain_hosts),
    "cut": ("run_failover.py --duration 12", 0.2, failover),
    "silent": ("run_failover.py --duration 12 --fault silent", 0.2, failover),
}


def succeeds(*command: str) -> bool:
    print("$", *command, flush=True)
    return subprocess.run(command).returncode == 0


def claims(name: str, out: Path) -> Claims:
    """Make the named run, and yield each claim about it with whether it holds."""
    if name == "doctor":
        yield succeeds("ncm", "doctor"), "ncm doctor finds no fault"
        yield succeeds("sudo", "ncm", "doctor"), "nor does it as root"
        return
    words, share, check = RUNS[name]
    command = ["sudo", "python", *f"emulation/{words}".split(), "--unit", f"{share * UNIT_MBPS:g}", "--out", str(out)]
    if not succeeds(*command):
        yield False, "the script succeeds"
        return
    results = json.loads((out / "results.json").read_text())
    setting = results["datapath"], results["delay_by"]
    yield setting == ("kernel", "netem"), f"the datapath and the delay are {setting}"
    every = [got for run in results["runs"] for got in run["receivers"].values()]
    yield not any(got["corrupt"] or got["duplicated"] for got in every), "nothing is corrupt or duplicated"
    yield from check(results)


def system_switch_state() -> bytes:
    """Return the datapaths and flows of the system's own Open vSwitch. This fails if it is not running."""
    questions = (
        ["ovs-dpctl", "dump-dps"],
        ["ovs-appctl", "dpif/show"],
        ["ovs-ofctl", "dump-flows", "--no-stats", "own"],
    )
    return re.sub(rb"hit:\d+ missed:\d+", b"", b"".join(subprocess.check_output(["sudo", *each]) for each in questions))


def main(out: str, *names: str) -> int:
    known = ("doctor", *RUNS)
    if unknown := set(names) - set(known):
        print(f"error: no run is named {', '.join(unknown)}; there are {', '.join(known)}", file=sys.stderr)
        return 2
    subprocess.run(["sudo", "ovs-vsctl", "--may-exist", "add-br", "own"], check=True)
    before, verdicts = system_switch_state(), []
    for name in names or known:
        start_s = time.monotonic()
        verdicts += [(held, f"{name}: {claim}") for held, claim in claims(name, Path(out, name))]
        print(f"({time.monotonic() - start_s:.0f} s)")
    verdicts.append((system_switch_state() == before, "the system's Open vSwitch is as it was"))
    print(f"Linux {os.uname().release}")
    for held, claim in verdicts:
        print("ok    " if held else "FAILED", claim)
    return int(not all(held for held, _ in verdicts))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
