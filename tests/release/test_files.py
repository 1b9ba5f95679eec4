"""The networks, plans, studies and configurations that the release wrote or read open whole."""

import csv
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.release.pins import RELEASED, lost, lost_fields, released
from tests.release.readers import read_configuration, read_plan_file
from topologies import Link, Request, load_network

DC = "Washington, DC"
PROBE = """
import numpy as np

def search(problem, rng):
    assert isinstance(rng, np.random.Generator) and problem.gene_count > 0
    everything, nothing = np.ones(problem.gene_count, dtype=bool), [False] * problem.gene_count
    assert problem.evaluate(genes=nothing) is None
    assert problem.evaluate_all([everything, nothing]).tolist() == [[9, 1, 16], [1e30] * 3]
    assert tuple(problem.evaluate(everything)) == (9, 1, 16)
    steps = [(number, problem.progress, problem.evaluate(everything)) for number in problem.generations()]
    assert [step[:2] for step in steps] == [(1, 0.5), (2, 1)], steps
"""


def test_the_released_files_are_as_they_were_written():
    files = [file for file in RELEASED.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    found = {str(file.relative_to(RELEASED)): hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
    listed = dict(line.split()[::-1] for line in (RELEASED / "SHA256SUMS").read_text().splitlines())
    assert lost(listed, found) == []


def test_a_network_opens():
    network = load_network(str(RELEASED / "network.json"))
    assert network.nodes == ("Łódź", "Oslo", "Rome", DC)
    assert network.request == Request("Łódź", ("Oslo", "Rome"), 2, 2.5, frozenset({"Rome"}))
    assert network.coordinates == {"Łódź": (19.4, 51.7), "Oslo": (10.7, 59.9), "Rome": (12.5, 41.9)}
    assert network.ids == {"Łódź": "1", "Oslo": "2", "Rome": "3", DC: "4"}
    assert network.links == (
        Link("Łódź", "Oslo", 0, 2, 5),
        Link("Łódź", "Oslo", 1, 7, 1.5, capacity_mbps=100, load_mbps=40),
        Link("Łódź", "Rome", 0, 1, 6),
        Link("Łódź", DC, 0, 0.5, 30),
        Link(DC, "Oslo", 0, 0.25, 30),
        Link(DC, "Rome", 0, 0.25, 35),
        Link("Oslo", "Rome", 0, 3, 2),
    )


@pytest.mark.parametrize(
    ("name", "network", "asked", "chosen", "point"),
    [
        ("plan-fig1.json", "fig1", Request("s", ("t1", "t2"), 2), 0, (9, 1, 16)),
        ("plan-protected.json", "fig1", Request("s", ("t1", "t2"), 1, protect=1), 0, (9, 1, 16)),
        ("plan-cities.json", RELEASED / "network.json", None, 3, (13, 0, 5.5)),
    ],
)
def test_a_plan_file_opens(name, network, asked, chosen, point):
    saved, network = read_plan_file(RELEASED / name), load_network(str(network))
    assert (saved.network, saved.request) == (network, asked or network.request)
    assert (saved.chosen, saved.plans[chosen].point) == (chosen, point)
    assert {plan.protect for plan in saved.plans} == {saved.request.protect}
    paths = json.loads(json.dumps([plan.paths for plan in saved.plans]))
    assert paths == [plan["paths"] for plan in released(name)["plans"]]


def test_a_plan_file_with_no_protect_key_is_unprotected(tmp_path):
    document = released("plan-fig1.json")
    del document["request"]["protect"]
    (tmp_path / "plan.json").write_text(json.dumps(document))
    assert read_plan_file(tmp_path / "plan.json") == read_plan_file(RELEASED / "plan-fig1.json")


def study(file, out):
    """What `ncm study` says on standard error, and the rows of its `runs.csv`."""
    command = [sys.executable, "-m", "ncm_ryu.cli", "study", file, "--out", out, "--jobs", "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stderr, rows_of(out / "runs.csv")


def rows_of(file):
    return list(csv.DictReader(file.read_text("utf-8").splitlines()))


def test_a_study_goes_on_from_its_journal_and_runs_nothing_again(tmp_path):
    shutil.copyfile(RELEASED / "study/journal.db", tmp_path / "journal.db")
    said, rows = study(RELEASED / "study/study.toml", tmp_path)
    assert "Three algorithms on two networks: 14 tasks, of which 14 are stored" in said
    for old, new in zip(rows_of(RELEASED / "study/runs.csv"), rows, strict=True):
        assert list(new)[: len(old)] == list(old)
        for column, text in old.items():
            assert new[column] == text or float(new[column]) == pytest.approx(float(text))
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert lost_fields(released("study/summary.json"), summary) == []
    assert lost(released("study/summary.json")["networks"], summary["networks"]) == []
    assert {"report.html", "tables.tex", "fig6.png", "fig9-1.png"} <= {file.name for file in tmp_path.iterdir()}


def test_an_algorithm_of_ones_own_gets_the_documented_problem_beside_every_variant(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    variants = ["a1", "a2", "a3", "a4", "a5", "kim", "xing", "pbi-0.7", "pbi-0.8", "pbi-0.9"]
    (tmp_path / "study.toml").write_text(
        f"networks = ['fig1']\nalgorithms = {variants}\nruns = 1\nexact_seconds = 0\ncurves = []\n"
        "[plugins]\nprobe = 'probe.py:search'\n[budgets]\ngenerations = 2\n"
    )
    rows = {row["algorithm"]: row for row in study(tmp_path / "study.toml", tmp_path / "out")[1]}
    assert rows.keys() == {*variants, "probe"}
    assert [rows["probe"][column] for column in ("evaluations", "generations", "points")] == ["6", "2", "1"]


def test_a_configuration_opens():
    found = read_configuration(RELEASED / "ncm.conf")
    by_igmp, listed = found.pop("groups")
    assert found == {
        "network": load_network(str(RELEASED / "network.json")),
        "unit_mbps": 2.5,
        "key_file": RELEASED / "keys/relay.key",
        "state_file": RELEASED / "other.db",
        "token_file": RELEASED / "api.token",
        "unicast": False,
        "igmp_query_s": 12,
        "switches": {"Oslo": 4, "Rome": 26},
        "hosts": {"camera": "10.0.0.1"},
    }
    assert lost({"group": "239.1.1.1", "source": "10.0.0.1", "receivers": [], "rate": 2, "igmp": True}, by_igmp) == []
    ends = {"group": "239.1.1.2", "source": "10.0.0.2", "receivers": ["10.0.0.1", "10.0.0.3"], "igmp": False}
    stream = {"rate": 3, "protect": 1, "mode": "ncm", "unit_mbps": 4, "tree": "steiner"}
    search = {"weights": [1, 0, 3], "algorithm": "nsga-ii", "seed": 7, "time_limit_s": 5}
    assert lost(ends | stream | search, listed) == []


@pytest.mark.parametrize(
    ("variables", "key_file", "state_file"),
    [
        ({}, "/home/.local/state/ncm-ryu/relay.key", "/home/.local/state/ncm-ryu/state.db"),
        ({"XDG_STATE_HOME": "/xdg"}, "/xdg/ncm-ryu/relay.key", "/xdg/ncm-ryu/state.db"),
        ({"XDG_STATE_HOME": "/xdg", "NCM_KEY_FILE": "/my.key"}, "/my.key", "/xdg/ncm-ryu/state.db"),
    ],
)
def test_the_defaults_of_a_configuration_follow_the_environment(monkeypatch, variables, key_file, state_file):
    for name, value in ({"HOME": "/home", "XDG_STATE_HOME": "", "NCM_KEY_FILE": ""} | variables).items():
        monkeypatch.setenv(name, value)
    files = {"key_file": Path(key_file), "state_file": Path(state_file), "token_file": None}
    assert lost(files | {"unit_mbps": 10, "unicast": True, "igmp_query_s": 30}, read_configuration()) == []
