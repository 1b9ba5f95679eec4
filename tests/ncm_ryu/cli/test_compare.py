import json

import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from tests.optimizer.networks import INSTANCES

RATES = ("single_tree", "integral_trees", "fractional_trees", "coded")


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


@pytest.mark.parametrize("arguments", ["--time-limit 0", "--time-limit nan", "--unit -1", "--receivers t9"])
def test_bad_input_gets_an_error_and_status_2(arguments):
    result = ncm_compare("fig1", *arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert "error" in result.stderr.lower()
