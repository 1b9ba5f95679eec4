import json
import sys
from pathlib import Path

import pytest

from emulation.system.processes import run

pytestmark = pytest.mark.mininet
SCRIPT = Path(__file__).parents[2] / "emulation" / "run_benchmark.py"


def benchmark(out, *words):
    run(sys.executable, SCRIPT, *words, "--duration", "2", "--out", out)
    return {each["mode"]: each for each in json.loads((out / "results.json").read_text())["runs"]}


def test_a_saved_plan_that_needs_gf256_is_replayed(tmp_path):
    run(sys.executable, "-m", "ncm_ryu.cli", "plan", "combination", "--save", tmp_path / "plan.json")
    runs = benchmark(tmp_path, tmp_path / "plan.json", "--unit", "1")
    assert runs["ncm"]["field"] == "GF(2^8)"
    for mode, units in (("tm", 1), ("tm-multi", 4 / 3), ("ncm", 2)):
        for got in runs[mode]["receivers"].values():
            assert (0.85 <= got["goodput_mbps"] / units <= 1.05, got["corrupt"]) == (True, 0)


def test_a_users_file_gets_a_request_its_delays_and_loss_and_its_names_stay_text(tmp_path):
    (tmp_path / "net.csv").write_text("source,target,delay\n<b>$(x),far; away,40\n")
    runs = benchmark(tmp_path, tmp_path / "net.csv", "--mode", "tm", "--unit", "5", "--loss", "10")
    [got] = runs["tm"]["receivers"].values()
    assert got["delay_p50_ms"] >= got["plan_delay_ms"] == 40
    assert 0.06 < got["loss"] < 0.14
    page = (tmp_path / "report.html").read_text()
    assert ("&lt;b&gt;$(x)" in page, "<b>" in page) == (True, False)
