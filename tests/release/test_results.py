"""The emulation scripts write `results.json` with the fields of the release. Only users' programs read that file."""

import json
import os
import subprocess
import sys

import pytest

from tests.release.pins import RELEASED, ROOT, lost, lost_fields, released

pytestmark = pytest.mark.mininet
RUNS = {
    "fig11": ["--duration", "0.5", "--loss", "K,V=0.1"],
    "benchmark": [RELEASED / "plan-fig1.json", "--mode", "ncm", "--duration", "0.5"],
    "failover": ["fig1", "--rate", "1", "--mode", "protect", "--duration", "1"],
    "loss": ["fig1", "--rate", "1", "--loss", "1", "--duration", "0.5"],
}


def emulate(name, out, **environment):
    command = [sys.executable, ROOT / f"emulation/run_{name}.py", *RUNS[name], "--unit", "2", "--out", out]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("name", RUNS)
def test_a_script_writes_the_released_fields(name, tmp_path):
    done = emulate(name, tmp_path)
    assert done.returncode == 0, done.stderr
    old, new = released(f"results-{name}.json"), json.loads((tmp_path / "results.json").read_text())
    assert lost_fields(old, new) == []
    assert lost({key: old[key] for key in old.keys() - {"runs", "datapath", "delay_by"}}, new) == []
    assert [run["mode"] for run in new["runs"]] == [run["mode"] for run in old["runs"]]
    assert (tmp_path / "report.html").exists()


def test_the_environment_names_the_manager(tmp_path):
    done = emulate("fig11", tmp_path, NCM_MANAGER=str(tmp_path / "absent"))
    assert (done.returncode, "$NCM_MANAGER names" in done.stderr) == (2, True)
