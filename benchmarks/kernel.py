"""Compares the relay's native GF(2^8) routines with Intel ISA-L. Both are timed in the C loop of kernel.c."""

import json
import os
import shlex
import statistics
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import click

HERE = Path(__file__).resolve().parent
NATIVE = HERE.parent / "ncm_ryu/relay/native"
Timings = dict[tuple[str, str, str], list[float]]
"""The nanoseconds of a call in each round, by operation, library and variant."""


def execute(*command: str | Path, stdin: str = "") -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, input=stdin, capture_output=True, text=True)
    except FileNotFoundError:
        raise click.ClickException(f"{command[0]} is missing; install a C compiler, or name one in CC") from None


def measure(size: int, offset: int) -> Timings:
    """Compile and run kernel.c, and return its timings."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if execute(*compiler, "-E", "-", stdin="#include <isa-l/erasure_code.h>\n").returncode:
        raise click.ClickException("Intel ISA-L is missing; install it with `sudo apt-get install libisal-dev`")
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "kernel")
        sources = HERE / "kernel.c", NATIVE / "gf256.c"
        done = execute(*compiler, "-O3", "-fPIC", "-I", NATIVE, *sources, "-lisal", "-o", program)
        if not done.returncode:
            done = execute(program, str(size), str(offset))
    if done.returncode:
        raise click.ClickException(f"kernel.c failed with status {done.returncode}:\n{done.stderr}")
    timings: Timings = defaultdict(list)
    for operation, library, variant, call_ns in map(json.loads, done.stdout.splitlines()):
        timings[operation, library, variant].append(call_ns)
    return timings


def ratio(timings: Timings, ours: str, theirs: str, operation: str = "add_scaled") -> float | None:
    """Return our speed as a ratio to ISA-L's. It is taken round by round, so that noise hits both alike."""
    pairs = zip(timings.get((operation, "ours", ours), []), timings.get((operation, "ISA-L", theirs), []), strict=False)
    ratios = [their_ns / our_ns for our_ns, their_ns in pairs]
    return round(statistics.median(ratios), 3) if ratios else None


def summarize(timings: Timings) -> dict[str, Any]:
    contenders = [(library, variant) for operation, library, variant in timings if operation == "dot"]
    chosen = contenders[0][1]
    rows = [
        {"library": library, "variant": variant}
        | {f"{name}_ns": statistics.median(timings[name, library, variant]) for name in ("add_scaled", "dot")}
        for library, variant in contenders
    ]
    return {
        "ratio": ratio(timings, chosen, "best"),
        "ratio_avx2": ratio(timings, "avx2", "avx2"),
        "ratio_dot": ratio(timings, chosen, "best", "dot"),
        "chosen": chosen,
        "rows": rows,
    }


@click.command(help=__doc__)
@click.option("--size", type=click.IntRange(1, 2000), default=1400, help="Bytes in a buffer. ISA-L needs 64.")
@click.option("--offset", type=click.IntRange(0, 63), default=0, help="Misalign sources by this, targets by twice it.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(size: int, offset: int, as_json: bool) -> None:
    result: dict[str, Any] = summarize(measure(size, offset)) | {"size": size, "offset": offset}
    if as_json:
        print(json.dumps(result))
        return
    print(f"{f'{size} bytes':20}{'multiply-add, ns':>18}{'GB/s':>8}{'dot of 4, ns':>14}")
    for row in result["rows"]:
        name, call_ns = f"{row['library']} {row['variant']}", row["add_scaled_ns"]
        print(f"{name:20}{call_ns:18.1f}{size / call_ns:8.1f}{row['dot_ns']:14.1f}")
    for key, meaning in (
        ("ratio", f"{result['chosen']} over ISA-L's best (target 0.8)"),
        ("ratio_avx2", "AVX2 over ISA-L's AVX2"),
        ("ratio_dot", f"{result['chosen']} over ISA-L's best, dot product"),
    ):
        if result[key]:
            print(f"{result[key]:.2f}  {meaning}")


if __name__ == "__main__":
    main()
