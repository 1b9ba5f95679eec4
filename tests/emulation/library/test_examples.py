"""The examples of docs/experiments.md, run as a user runs them."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.mininet


def printed(example, pattern, *arguments):
    script = Path(__file__).parents[3] / "docs/examples" / example
    done = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True, timeout=90)
    assert done.returncode == 0, done.stderr
    return {name: float(figure) for name, figure in re.findall(pattern, done.stdout)}


def test_coding_doubles_the_goodput_of_the_butterfly():
    mbps = printed("butterfly.py", r"(\w+ \w+): ([\d.]+) Mbit/s")
    assert [round(mbps[f"ncm {name}"] / mbps[f"tm {name}"]) for name in ("left", "right")] == [2, 2]


def test_a_protected_stream_loses_nothing_to_the_cut():
    lost = printed("cut_link.py", r"protect=(\d): (\d+) of")
    assert (lost["0"] < 100, lost["1"]) == (True, 0)


def test_recovery_repairs_the_lossy_links(tmp_path):
    (tmp_path / "line.csv").write_text("source,target\nNew York,Chicago\nChicago,Denver\n")
    percent = printed("lossy_network.py", r"=(\d+) Denver: ([\d.]+)%", tmp_path / "line.csv", "New York", "Denver")
    assert percent["0"] < 97 < 99 < percent["200"]
