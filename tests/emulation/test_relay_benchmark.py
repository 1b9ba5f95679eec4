"""The relay's benchmark counts only output that is right and complete. Nothing here is timed."""

import importlib
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from emulation.system.processes import network_namespace
from topologies import NcmError

pytestmark = pytest.mark.mininet


@pytest.fixture
def parts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    rig, workloads = (importlib.import_module(f"relay_rig.{name}") for name in ("rig", "workloads"))
    with network_namespace(), ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, os.sched_getaffinity(0))
        yield rig.Rig(tmp_path, stack), workloads


def test_the_relay_passes_the_generator_and_a_forwarder_that_does_not_code_or_drops_frames_fails(parts):
    rig, workloads = parts
    for workload, recipe, outputs in (
        (workloads.mixing, workloads.MIX, 50),
        (workloads.decoding, workloads.DECODE, 100),
    ):
        relay = rig.relay(workload.__name__, workload(), recipe)
        relay.load(3000)
        assert len(relay.load(100, 10_000).delays_ns) == outputs
    for name, workload in (("uncoded", workloads.mixing()), ("lossy", workloads.forwarding(1))):
        with pytest.raises(NcmError, match=f"{name} failed: frame 0 of the output is wrong"):
            rig.compiled(name, workload, "forward", 2).load(100)


def test_the_lossy_generator_passes_a_relay_that_repairs_and_fails_one_that_does_not(parts):
    rig, workloads = parts
    relay = rig.relay("repairing", workloads.recovering(), *workloads.RECOVERY)
    for _ in range(2):
        relay.load(3000)
    with pytest.raises(NcmError, match="the rest did not come"):
        rig.relay("forwarding", workloads.recovering(), workloads.RECOVERY[1]).load(1000)
