"""`run_failover.py` with several faults, and the bare fast-failover group that it measures as the floor."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "emulation/run_failover.py"


@pytest.mark.mininet
def test_the_stream_resumes_after_each_fault_and_the_worst_is_reported(tmp_path):
    (tmp_path / "triangle.csv").write_text("source,target\ns,t\ns,a\na,t\n")
    request = ["--source", "s", "--receivers", "t", "--rate", "1", "--unit", "2", "--duration", "1.2"]
    flags = ["--faults", "2", "--mode", "floor", "--out", tmp_path]
    subprocess.run([sys.executable, SCRIPT, tmp_path / "triangle.csv", *request, *flags], check=True, timeout=90)
    [run] = json.loads((tmp_path / "results.json").read_text())["runs"]
    assert len(run["gaps_ms"]) == 2
    assert run["gap_worst_ms"] == max(run["gaps_ms"]) == run["receivers"]["t"]["gap_ms"]
    assert run["receivers"]["t"]["loss"] < 0.5  # Two thirds would be lost if the group did not fail over.


def test_a_mode_that_cannot_meet_the_fault_is_refused_before_anything_starts(tmp_path):
    command = [sys.executable, SCRIPT, "--fault", "hang", "--mode", "tm", "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert "mode tm does not go with --fault hang" in done.stderr
    assert not (tmp_path / "out").exists()
