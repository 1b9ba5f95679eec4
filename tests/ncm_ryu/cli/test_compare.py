import json

import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from tests.manual import ROOT
from tests.optimizer.networks import INSTANCES

RATES = ("single_tree", "integral_trees", "fractional_trees", "coded")
UPLINKS = (str(ROOT / "docs/examples/uplinks.csv"), "--directed", "--source", "s", "--receivers", "x,y,z")


def ncm_compare(*arguments):
    return CliRunner().invoke(main, ["compare", *arguments], catch_exceptions=False)


def test_json_holds_the_butterflys_rates_as_plain_numbers():
    stdout = ncm_compare("fig1", "--json").stdout
    assert '"single_tree": 1, "integral_trees": 1, "fractional_trees": 1.5, "coded": 2' in stdout
    assert json.loads(stdout)["format"] == 1
    assert json.loads(stdout)["bounds"] == dict(zip(RATES, ([1, 1], [1, 1], [1.5, 1.5], [2, 2]), strict=True))


def test_the_combination_network_shares_four_thirds():
    file = next(file for file in INSTANCES if file.stem == "combination")
    output = json.loads(ncm_compare(str(file), "--json").stdout)
    assert [output[key] for key in RATES] == [1, 1, 4 / 3, 2]


def test_the_table_gives_units_and_megabits():
    lines = ncm_compare("fig1", "--unit", "4").stdout.splitlines()
    assert ["time-shared", "trees", "1.5", "6"] in [line.split() for line in lines]


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        ("fig1", "Coding gains 33.3% over the best routing"),
        ("3copy", "Coding gains nothing here: routing reaches the same rate with link-disjoint trees."),
        ("fig1 --receivers A,B", "Coding gains nothing here: routing reaches the same rate with one tree."),
        ("fig1 --source A --receivers B", "Coding gains nothing here: a receiver cannot be reached"),
        ("fig1 --time-limit 1e-9", "Coding gains at most 100% over the best routing, and perhaps nothing."),
    ],
)
def test_one_sentence_says_what_coding_gains(arguments, sentence):
    result = ncm_compare(*arguments.split())
    assert result.exit_code == 0
    assert sentence in result.stdout


def test_a_rate_that_is_not_proved_is_null_with_bounds():
    output = json.loads(ncm_compare("fig1", "--time-limit", "1e-9", "--json").stdout)
    assert [output[key] for key in RATES] == [1, None, None, 2]
    assert output["bounds"]["fractional_trees"] == [1, 2]


def test_the_rates_in_megabits_come_first_and_do_not_depend_on_the_unit():
    rows = [line.split() for line in ncm_compare(*UPLINKS, "--unit", "3").stdout.splitlines()]
    assert [row for row in rows if row[:1] == ["coding"]] == [["coding", "20"], ["coding", "2", "6"]]
    output = json.loads(ncm_compare(*UPLINKS, "--unit", "3", "--json").stdout)
    assert output["mbps"] == {"single_tree": 10, "fractional_trees": 20, "coded": 20}
    assert (output["fractional_trees"], "cost" in output) == (1.5, False)


def test_a_rate_in_megabits_that_is_not_proved_is_the_one_reached():
    output = json.loads(ncm_compare("fig1", "--time-limit", "1e-9", "--json").stdout)
    assert (output["mbps"]["fractional_trees"], output["mbps_bounds"]["fractional_trees"]) == (1000, [1000, 2000])


@pytest.mark.parametrize(("mbps", "costs"), [("10", [10, 230, 230, 180]), ("max", [20, None, 460, 360])])
def test_json_gives_the_least_costs_with_null_for_a_method_that_falls_short(mbps, costs):
    cost = json.loads(ncm_compare(*UPLINKS, "--mbps", mbps, "--json").stdout)["cost"]
    assert [cost[key] for key in ("mbps", "single_tree", "fractional_trees", "coded")] == costs


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        ([*UPLINKS, "--mbps", "10"], "Coding saves 21.7% of the cost of the best routing, though it gains no rate."),
        (["fig1", "--mbps", "10"], "Coding saves nothing here: routing costs the same with one tree."),
        (["fig1", "--mbps", "max"], "Only coding carries 2000 Mbit/s."),
        (["fig1", "--mbps", "1200", "--time-limit", "1e-9"], "No routing that carries 1200 Mbit/s was found in time"),
        (["fig1", "--mbps", "10", "--time-limit", "1e-9"], "Coding saves at most 50% of the cost of routing"),
    ],
)
def test_one_sentence_says_what_coding_saves(arguments, sentence):
    assert sentence in ncm_compare(*arguments).stdout


def test_a_rate_above_the_coded_one_is_refused_with_the_best_rate_and_the_cut():
    result = ncm_compare(*UPLINKS, "--mbps", "21")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "a→x (10), b→x (10); ask for 20 Mbit/s" in result.stderr


@pytest.mark.parametrize(
    "arguments", ["--time-limit 0", "--time-limit nan", "--unit -1", "--receivers t9", "--mbps fast", "--mbps 0"]
)
def test_bad_input_gets_an_error_and_status_2(arguments):
    result = ncm_compare("fig1", *arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert "error" in result.stderr.lower()
