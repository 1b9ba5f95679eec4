"""Links of their own speeds, a request in Mbit/s, and an automatic session that follows its rate."""

import json
import re

import pytest
from click.testing import CliRunner

from emulation.experiments.experiment import GROUP
from emulation.experiments.scaling import scaled_layout
from emulation.experiments.scenario import Scenario
from emulation.run_benchmark import main
from emulation.system.processes import run, wait_for
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.populating import link_ends
from tests.emulation.test_benchmark_script import benchmark
from topologies import Infeasible, Link, LinkId, Network, Request, load_network

IPERF_INTERVAL = re.compile(r"([\d.]+)- *[\d.]+ sec .* ([\d.]+) Mbits/sec .* (\d+)/ *\d+ +\(")


def pair(there_mbps, back_mbps, load_mbps=0):
    links = Link("a", "b", 0, capacity_mbps=there_mbps, load_mbps=load_mbps), Link("b", "a", 0, capacity_mbps=back_mbps)
    return Scenario(Network("pair", ("a", "b"), links), Request("a", ("b",), 1, 0.001))


def shaped(layout):
    return [end.mbps for end in link_ends(layout)[LinkId("a", "b", 0)]]


def test_each_direction_is_shaped_to_its_free_capacity_times_the_scale():
    assert shaped(scaled_layout(pair(100, 30, load_mbps=20), None, 0.1)) == [8, 3]
    assert shaped(pair(100, 30).layout(5)) == [5, 5]


def test_a_fast_network_is_scaled_down_and_a_slow_one_is_left_alone():
    assert shaped(scaled_layout(pair(2, 1), None, None)) == [2, 1]
    layout = scaled_layout(pair(10_000, 1), None, None)
    assert 2 <= shaped(layout)[0] == 10_000 * layout.scale <= 100
    assert (shaped(layout)[1], layout.network.links[1].capacity_mbps) == (0.1, layout.scale)


def test_a_rate_that_does_not_fit_is_refused_before_anything_is_built():
    with pytest.raises(Infeasible, match="limiting cut"):
        scaled_layout(pair(2, 1), 3, None)


@pytest.mark.parametrize(
    "words", ["fig1 --mbps 5 --rate 2", "fig1 --mbps 5 --unit 2", "fig1 --scale 0.1", "fig1 --mbps x", "all --mbps 5"]
)
def test_flags_that_do_not_go_together_are_refused(words):
    result = CliRunner().invoke(main, words.split())
    assert (result.exit_code, "--mbps" in result.stderr) == (2, True)


@pytest.mark.mininet
def test_seven_megabits_cross_a_triangle_of_six_six_and_two(tmp_path):
    (tmp_path / "net.csv").write_text("source,target,capacity\ns,a,6\ns,b,6\na,b,2\n")
    words = "--source s --receivers a,b --mbps 7 --scale 1 --mode tm --mode ncm"
    runs = benchmark(tmp_path, tmp_path / "net.csv", *words.split())
    assert (runs["tm"]["planned_mbps"], runs["tm"]["relays"]) == (pytest.approx(5.92, abs=0.01), 0)
    assert (runs["ncm"]["planned_mbps"], runs["ncm"]["measured_mbps"]) == (7, pytest.approx(7, rel=0.03))
    assert [(got["loss"], got["corrupt"]) for got in runs["ncm"]["receivers"].values()] == [(0, 0)] * 2
    assert 0.45 < min(runs["ncm"]["link_use"][link] for link in ("a→b", "b→a")) < 1.03
    assert json.loads((tmp_path / "results.json").read_text())["scale"] == 1
    assert "Planned and measured" in (tmp_path / "report.html").read_text()


@pytest.fixture
def butterfly():
    with Testbed(lay_out(load_network("fig1"), ["s", "t1", "t2"], 10.0)) as testbed:
        yield testbed


def intervals(server):
    """The start, the Mbit/s and the lost datagrams of each half second that iperf has reported."""
    return [(float(at), float(mbps), int(lost)) for at, mbps, lost in IPERF_INTERVAL.findall(server.log.read_text())]


def first_full_rate_s(server):
    """The start of the first two seconds with iperf's whole rate and no loss, or None."""
    rows = intervals(server)
    windows = (rows[first : first + 4] for first in range(len(rows) - 3))
    whole = (each for each in windows if not any(lost for *_, lost in each) and sum(row[1] for row in each) > 4 * 17.7)
    return next((each[0][0] for each in whole), None)


@pytest.mark.mininet
def test_iperf_gets_18_megabits_over_the_butterfly_with_no_request(butterfly):
    servers = []
    for host in ("VH-t1", "VH-t2"):
        with butterfly.inside(host):
            command = f"iperf -s -u -B {GROUP} -w 2M -i 0.5 -f m"
            servers.append(butterfly.spawn(f"iperf-{host}", *command.split()))
            wait_for(lambda: GROUP in run("ip", "maddress"), "iperf to join")
    with butterfly.inside("VH-s"):
        client = butterfly.spawn("iperf", "iperf", "-c", GROUP, "-u", "-b", "18m", "-t", "15")

    def reached():
        return all(first_full_rate_s(server) is not None for server in servers)

    wait_for(lambda: reached() or client.process.poll() is not None, "iperf to end", 30)
    [session] = butterfly.api.call("GET", "/sessions?automatic=true")["sessions"]
    assert reached(), f"{session}\n{servers[0].log.read_text()}\n{client.log.read_text()}"
    assert (session["automatic"], session["served_mbps"] > 18) == (True, True)
    for server in servers:
        start_s = first_full_rate_s(server)
        lost = sum(lost for at_s, _, lost in intervals(server) if at_s < start_s)
        print(f"18 Mbit/s from {start_s:g} s on, after {lost} lost datagrams")
