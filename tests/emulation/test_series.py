"""`--repeat` and `--sweep`, with made-up measurements in place of a testbed."""

import csv
import json
from dataclasses import replace

import pytest
from click.testing import CliRunner

from emulation import run_benchmark, run_failover, run_fig11, run_loss
from emulation.cli import series as series_module
from emulation.cli.series import Series, Step
from emulation.experiments.averages import Sample, average
from emulation.experiments.load import Load
from emulation.experiments.results import Results
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import parse_sweeps, with_receivers
from emulation.reports.tables import delay_table
from tests.release.pins import lost_fields, released
from topologies import BadInput, NcmError, load_network

SCRIPTS = {"benchmark": run_benchmark, "failover": run_failover, "fig11": run_fig11, "loss": run_loss}


def document(receiver="t", **figures):
    got = {"goodput_mbps": 1.0, "loss": 0.0, "delay_ms": 5.0, "corrupt": 0} | figures
    setting = dict.fromkeys(("link_mbps", "scale", "recovery_ms", "loss_burst"))
    setting |= {"format": 1, "network": "n", "switches": 2, "unit_mbps": 1, "datapath": "user", "delay_by": "netem"}
    return setting | {"runs": [{"mode": "ncm", "receivers": {receiver: got}}]}


def averaged(*documents):
    return average([Sample(number, number, {}, each) for number, each in enumerate(documents)])


class Experiment:
    """Notes which trials it measures, and is interrupted after `limit` of them."""

    def __init__(self, out, limit=None, receiver="t"):
        self.out, self.limit, self.receiver, self.measured = out, limit, receiver, []

    def run(self, series, *inputs):
        return series.open(self.out, *inputs).run(lambda trial: [Step("", lambda: self.measure(trial))], None)

    def measure(self, trial):
        if len(self.measured) == self.limit:
            raise KeyboardInterrupt
        self.measured.append((trial.seed, *trial.swept.values()))
        return document(self.receiver, goodput_mbps=trial.seed + sum(trial.swept.values()))

    def rows(self):
        with (self.out / "runs.csv").open(newline="") as file:
            return list(csv.DictReader(file))


@pytest.fixture
def no_machine(monkeypatch):
    monkeypatch.setattr(series_module, "versions", lambda: {"ncm-ryu": "1"})
    for probe in ("has_kernel_datapath", "has_netem"):
        monkeypatch.setattr(series_module, probe, lambda: False)


@pytest.fixture
def no_plots(no_machine, monkeypatch):
    monkeypatch.setattr(series_module, "report_series", lambda *_: None)


def test_figures_become_means_with_students_interval():
    got = averaged(*(document(goodput_mbps=mbps) for mbps in (1.0, 2.0, 6.0)))["runs"][0]["receivers"]["t"]
    half = 4.302653 * (7 / 3) ** 0.5  # From a table of t for two degrees of freedom; the variance is 7.
    assert (got["goodput_mbps"], got["goodput_mbps_ci95"]) == (3.0, pytest.approx([3 - half, 3 + half]))
    assert (got["corrupt"], got["corrupt_ci95"]) == (0, [0, 0])


def test_a_run_in_which_nothing_arrived_has_no_part_in_the_delay():
    got = averaged(document(delay_ms=None), document(delay_ms=8.0))["runs"][0]["receivers"]["t"]
    assert (got["delay_ms"], got["delay_ms_ci95"]) == (8.0, None)


@pytest.mark.parametrize("name", SCRIPTS)
def test_means_keep_the_released_fields(name):
    old = released(f"results-{name}.json")
    new = averaged(old, old, old)
    assert (lost_fields(old, new), len(new["runs"])) == ([], len(old["runs"]))
    assert all(got["loss_ci95"] == [got["loss"]] * 2 for run in new["runs"] for got in run["receivers"].values())


def test_one_run_that_the_cpu_limited_marks_the_mean():
    limited = released("results-benchmark.json")
    limited["runs"][0]["cpu_limited"] = True
    assert averaged(released("results-benchmark.json"), limited)["runs"][0]["cpu_limited"] is True


def test_a_sweep_writes_rows_plots_and_its_origin(no_machine, tmp_path):
    experiment = Experiment(tmp_path, receiver="=1+$x$")
    experiment.run(Series(2, parse_sweeps(["loss=0,5%"]), seed=7))
    rows = [(row["loss_percent"], row["seed"], row["receiver"], row["goodput_mbps"]) for row in experiment.rows()]
    assert rows == [(str(loss), str(seed), "'=1+$x$", str(seed + loss)) for seed in (7, 8) for loss in (0, 5)]
    results = json.loads((tmp_path / "results.json").read_text())
    means = [(run["swept"], run["receivers"]["=1+$x$"]["goodput_mbps"]) for run in results["runs"]]
    assert means == [({"loss_percent": 0}, 7.5), ({"loss_percent": 5}, 12.5)]
    assert (results["seed"], results["datapath"], results["versions"]) == (7, "user", {"ncm-ryu": "1"})
    assert (tmp_path / "goodput.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "goodput.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_plots")
class TestResuming:
    SERIES = Series(2, {"recovery_ms": [0, 50]}, flags={"duration_s": 1})

    @pytest.fixture
    def out(self, tmp_path, no_plots):
        with pytest.raises(KeyboardInterrupt):
            Experiment(tmp_path, limit=3).run(self.SERIES, "network")
        return tmp_path

    def measured(self, out, series=SERIES, network="network"):
        experiment = Experiment(out)
        experiment.run(series, network)
        assert len(experiment.rows()) == len(series.trials())
        return experiment.measured

    def test_only_what_is_missing_is_measured(self, out):
        assert len(Experiment(out).rows()) == 3
        assert self.measured(out) == [(1, 50)]
        assert self.measured(out) == []
        assert self.measured(out, replace(self.SERIES, repeat=3)) == [(2, 0), (2, 50)]

    @pytest.mark.parametrize("change", [{"flags": {"duration_s": 2}}, {"seed": 1}, {"sweeps": {"recovery_ms": [0, 9]}}])
    def test_other_settings_neither_use_nor_lose_the_runs(self, out, change):
        assert len(self.measured(out, replace(self.SERIES, **change))) == 4
        assert self.measured(out) == [(1, 50)]

    def test_an_edited_network_other_software_and_fresh_start_anew(self, out, monkeypatch):
        assert len(self.measured(out, network="edited")) == 4
        assert len(self.measured(out, replace(self.SERIES, fresh=True))) == 4
        monkeypatch.setattr(series_module, "versions", lambda: {"ncm-ryu": "2"})
        assert len(self.measured(out)) == 4

    def test_damaged_runs_are_measured_again(self, out):
        cut, edited, _ = out.glob("journal/*/*.json")
        cut.write_bytes(cut.read_bytes()[:40])
        edited.write_text(edited.read_text().replace("5.0", "6.0"))
        assert len(self.measured(out)) == 3

    def test_a_point_that_fails_holds_up_no_other_and_is_tried_again(self, tmp_path):
        def measure(trial):
            if not trial.recovery_ms(0):
                raise NcmError("no links")
            return document()

        with pytest.raises(NcmError, match="recovery time 0 ms, repeat 2 of 2: no links"):
            self.SERIES.open(tmp_path, "network").run(lambda trial: [Step("", lambda: measure(trial))], None)
        [run] = json.loads((tmp_path / "results.json").read_text())["runs"]
        assert (run["swept"], run["repeats"]) == ({"recovery_ms": 50}, 2)
        assert self.measured(tmp_path) == [(0, 0), (1, 0)]

    def test_the_chosen_unit_flow_is_kept(self, tmp_path):
        runner = self.SERIES.open(tmp_path)
        runner.choose("unit", lambda: 2)
        runner.run(lambda _: [Step("", document)], None)
        assert self.SERIES.open(tmp_path).choose("unit", lambda: 5) == 2


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--sweep colour=1,2", "one of offered, loss, recovery, size, receivers"),
        ("--sweep loss", "no values"),
        ("--sweep loss=1,,2", "not ''"),
        ("--sweep loss=1,nan", "not 'nan'"),
        ("--sweep loss=1,100", "from 0 to 99"),
        ("--sweep loss=1,1.0", "twice"),
        ("--sweep rate=0,1", "from 0.01"),
        ("--sweep size=100.5", "whole numbers"),
        ("--sweep receivers=t1,t2", "whole numbers"),
        ("--sweep rate=1 --sweep offered-mbps=2", "twice"),
        ("--sweep rate=100 --sweep size=4", "datagrams a second"),
        ("--sweep recovery-ms=0,50 --recovery-ms 0", "leave out --recovery-ms"),
        ("--sweep loss=1,2 --repeat 10000", "the most is"),
        ("--repeat 0", "--repeat"),
    ],
)
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_wrong_sweep_is_refused_before_anything_starts(name, words, cause, tmp_path, monkeypatch):
    monkeypatch.setattr(SCRIPTS[name], "enter_namespaces", lambda *_: pytest.fail("it started"))
    network = ["fig1"] * (name == "benchmark")
    result = CliRunner().invoke(SCRIPTS[name].main, [*network, *words.split(), "--out", str(tmp_path / "out")])
    assert (result.exit_code, cause in result.output, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("fig11", "--sweep receivers=1,3", "only 2"),
        ("fig11", "--repeat 2 --web", "measure nothing"),
        ("fig11", "--sweep loss=1,2 --loss 3", "leave out --loss"),
        ("loss", "--sweep loss=1,2 --loss 3", "leave out --loss"),
        ("loss", "--sweep loss=1,60", "0 to 50"),
        ("loss", "--sweep receivers=33", "up to 32"),
        ("benchmark", "fig1 --sweep receivers=1,7", "can get rate 2"),
        ("failover", "fig1 --receivers t1 --sweep receivers=1,2", "only 1"),
    ],
)
def test_a_sweep_that_does_not_fit_the_experiment_is_refused(name, words, cause, tmp_path, monkeypatch, no_machine):
    monkeypatch.setattr(SCRIPTS[name], "enter_namespaces", lambda *_: None)
    result = CliRunner().invoke(SCRIPTS[name].main, [*words.split(), "--out", str(tmp_path / "out")])
    assert (result.exit_code, cause in result.output, (tmp_path / "out").exists()) == (2, True, False)


def test_more_receivers_are_nodes_that_can_get_the_rate():
    network = load_network("fig1")
    scenario = Scenario(network, network.request)
    assert with_receivers(scenario, 1, named=True).request.receivers == ("t1",)
    assert with_receivers(scenario, 3, named=False).request.receivers == ("t1", "t2", "K")
    with pytest.raises(BadInput, match="only 3 nodes"):
        with_receivers(scenario, 4, named=False)


def test_every_recovery_time_gets_the_same_links_and_each_repeat_its_seed():
    network = load_network("fig1")
    scenario = Scenario(network, network.request)
    trials = Series(2, {"recovery_ms": [0, 50]}, seed=3).trials()
    layouts = [trial.layout(scenario.layout(2, (), trial.recovery_ms(0))) for trial in trials]
    assert [(each.recovery_ms, each.link_mbps, each.seed) for each in layouts] == [
        (ms, 3, seed) for seed in (3, 4) for ms in (0, 50)
    ]


def test_small_datagrams_leave_room_for_their_headers_unless_the_rate_is_chosen():
    assert (Load().offered_mbps(9.4), Load(9.0, 100).offered_mbps(9.4)) == (9.4, 9.0)
    assert 5 < Load(None, 100).offered_mbps(9.4) < 10 * 100 / 142


@pytest.mark.parametrize(
    ("slowest_ms", "usage", "verdict", "sentence"),
    [
        (22.3, {"light_cpu": 0.74}, "no: machine busy", "This machine is the limit"),
        (22.3, {"light_cpu": 0.3, "light_waiting": 0.4}, "no: machine busy", "wait for one 40% of the time"),
        (22.3, {"light_cpu": 0.3}, "no: cause unknown", "load does not explain it"),
        (17.2, {"light_cpu": 0.9, "waiting": 0.5}, "yes", "at full load"),
    ],
)
def test_the_machine_is_blamed_for_a_delay_only_if_it_was_busy(slowest_ms, usage, verdict, sentence):
    results = released("results-benchmark.json")
    [run] = results["runs"]
    run |= {"measured_mbps": None, "datagram_bytes": 1470, "waiting": 0, "light_waiting": 0} | usage
    for got in run["receivers"].values():
        got |= {"predicted_ms": 17.0, "slowest_ms": slowest_ms}
    results = Results.read(results)
    assert {row[-1] for row in delay_table(results).rows} == {verdict}
    assert sentence in " ".join(results.findings())
