"""How the testbed makes links lossy, and what `run_loss.py` does before any switch runs."""

import random
from dataclasses import replace
from itertools import groupby
from statistics import fmean

import pytest
from click.testing import CliRunner

from emulation import run_loss
from emulation.experiments.line import Line
from emulation.experiments.scenario import Scenario
from emulation.system.shaping import LinkEnd
from emulation.testbed.populating import link_ends
from topologies import Link, LinkId, NcmError, Network, Request


@pytest.mark.parametrize(("burst", "mean_length"), [(None, 1 / 0.97), (1, 1), (4, 4)])
def test_the_delay_line_drops_its_share_of_frames_in_bursts_of_the_mean_length(burst, mean_length):
    direction, rng = LinkEnd("x", 10, loss=0.03, loss_burst=burst).direction(), random.Random(0)
    lost = [direction.due_s(100, now_s, rng.random()) is None for now_s in range(200_000)]
    assert fmean(lost) == pytest.approx(0.03, rel=0.1)
    assert fmean(len(list(run)) for is_lost, run in groupby(lost) if is_lost) == pytest.approx(mean_length, rel=0.1)


def test_netem_gets_the_chances_of_starting_and_ending_a_burst():
    end = LinkEnd("x", 10, loss=0.2)
    assert " loss 20.000000% " in end.netem()
    assert " loss gemodel 6.250000% 25.000000% 100% 0% " in replace(end, loss_burst=4).netem()


def test_a_networks_own_loss_is_emulated_and_described_and_that_of_the_flag_is_only_emulated():
    network = Network("n", ("s", "a", "t"), (Link("s", "a", loss=0.05), Link("a", "t")))
    layout = Scenario(network, Request("s", ("t",), 1)).layout(2.0, ["a,t=1"])
    assert {link: near.loss for link, (near, _) in link_ends(layout).items()} == {
        LinkId("s", "a"): 0.05,
        LinkId("a", "t"): 0.01,
    }
    assert [edge.get("loss") for edge in layout.topology_config()["network"]["edges"]] == [0.05, None]


def test_recovery_adds_room_on_each_link_and_a_relay_wherever_the_request_allows_one():
    network = Network("n", tuple("sabt"), (Link("s", "a"), Link("a", "b"), Link("b", "t")))
    layout = Scenario(network, Request("s", ("t",), 1, forward_only=frozenset("b"))).layout(2.0, recovery_ms=150)
    assert layout.relays == set("sat")
    assert {link.capacity_mbps for link in layout.network.links} == {3.0}
    assert {near.mbps for near, _ in link_ends(layout).values()} == {3.0}


def test_the_controller_is_not_told_of_the_lines_loss():
    assert Line(0.05).layout("hops").topology_config() == Line().layout("hops").topology_config()


def test_without_srt_tools_srt_is_left_out_with_a_note_unless_it_was_asked_for(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert run_loss._possible_modes([], one_way=False) == ["tm", "ends", "hops"]
    assert "install srt-tools" in capsys.readouterr().err
    with pytest.raises(NcmError, match="install srt-tools"):
        run_loss._possible_modes(["srt"], one_way=False)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fig1 --one-way", "are for the line"),
        ("--one-way --mode srt", "both directions"),
        ("--recovery-ms -1", "--recovery-ms"),
        ("--burst 0.5", "--burst"),
    ],
)
def test_bad_flags_are_refused_with_the_cause(arguments, cause):
    result = CliRunner().invoke(run_loss.main, arguments.split())
    assert (result.exit_code, cause in result.output) == (2, True), result.output
