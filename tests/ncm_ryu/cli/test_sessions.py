"""`ncm sessions`, against the real server on a simulated network."""

import json
import re

import pytest
from click.testing import CliRunner

from ncm_ryu.cli import main
from ncm_ryu.cli.why_text import group_lines
from tests.ncm_ryu.api.test_access import serving
from tests.ncm_ryu.controller.hosts import GROUP
from tests.ncm_ryu.controller.routing.test_mbps import send
from tests.ncm_ryu.controller.sessions.test_automatic import RING, join


@pytest.fixture
def sim(simulate):
    return simulate(RING, "abcd")


@pytest.fixture
def ncm(sim, monkeypatch):
    monkeypatch.delenv("NCM_TOKEN", raising=False)
    with serving(sim) as address:
        yield lambda *words: CliRunner().invoke(main, ["sessions", "--url", f"http://{address}", *words])


def start_stream(sim, group=GROUP):
    join(sim, "bc", group)
    sim.stream("a", 1000, gap_s=0.005, group=group)
    sim.wait(4.5)


def test_automatic_sessions_are_marked_in_the_list_and_left_out_of_its_json_unless_asked_for(sim, ncm):
    assert "Join a group on one host and send to it" in ncm("list").stdout
    start_stream(sim)
    sim.create(source="VH-a", receivers=["VH-d"], group="239.9.9.9", rate=1)
    requested, automatic = ncm("list").stdout.splitlines()
    assert requested == "1: VH-a to 239.9.9.9, ncm at rate 1, active; serves VH-d"
    assert automatic.startswith(f"65535: 10.0.0.1 to {GROUP}, automatic, tm at 0.7")
    assert automatic.endswith(" Mbit/s, active; serves VH-b, VH-c")
    for flags, ids in (((), {1}), (("--automatic",), {1, 65535})):
        assert {each["id"] for each in json.loads(ncm("list", "--json", *flags).stdout)["sessions"]} == ids
    assert ncm("show", "65535").stdout.splitlines()[1] == "  plan: link cost 2, coding links 0, delay 1.50 ms"


def test_recovery_is_asked_for_shown_with_its_repairs_and_turned_off(sim, ncm):
    ncm("create", "--source", "VH-a", "--receivers", "VH-b", "--group", GROUP, "--unit", "4", "--recovery-ms", "150")
    assert ncm("list").stdout == f"1: VH-a to {GROUP}, ncm at rate 1, active, recovery 150 ms; serves VH-b\n"
    sim.set_loss(0.05)
    sim.stream("a", 300, gap_s=0.004)
    sim.wait(3)
    assert "frames_repaired" in ncm("show", "1").stdout
    assert "warning: recovery_ms 2 is too short" in ncm("change", "1", "--recovery-ms", "2").stdout
    refused = ncm("change", "1", "--recovery-ms", "2001")
    assert (refused.exit_code, "2000" in refused.stderr) == (2, True)
    assert "recovery" not in ncm("change", "1", "--recovery-ms", "0").stdout.splitlines()[0]


def test_the_rate_is_given_in_mbit_per_second_as_max_or_in_unit_flows_again(ncm):
    created = ncm("create", "--source", "VH-a", "--receivers", "VH-c", "--mbps", "2.5")
    assert ", ncm at 2.5 Mbit/s, active" in created.stdout
    assert ", ncm at max (19." in ncm("change", "1", "--mbps", "max").stdout
    assert ", ncm at rate 2, " in ncm("change", "1", "--rate", "2").stdout
    for flags, status, cause in (
        (["fast"], 2, 'or "max"'),
        (["5", "--rate", "2"], 2, "either mbps or rate"),
        (["30"], 1, "limiting cut"),
    ):
        refused = ncm("change", "1", "--mbps", *flags)
        assert (refused.exit_code, cause in refused.stderr) == (status, True), refused.stderr


def test_an_automatic_session_that_outgrew_its_tree_is_listed_with_its_plans_rate(simulate):
    sim = simulate("fig1", capacity=1.0)
    join(sim, ["t1", "t2"])
    send(sim, 1.8, 8)
    sim.wait(8)
    with serving(sim) as address:
        listed = CliRunner().invoke(main, ["sessions", "--url", f"http://{address}", "list"]).stdout
    assert re.search(r"automatic, 1\.8\d Mbit/s on a plan for 1\.9\d+, ", listed), listed


@pytest.mark.parametrize("group", [GROUP, "ff15::1"])
def test_why_gives_each_reason_once(sim, ncm, group):
    start_stream(sim, group)
    summary, sender, members, receiving, other, not_joined = ncm("why", group).stdout.splitlines()
    assert summary == f"{group} has 1 active sender, and 2 hosts joined it."
    assert sender.endswith("Mbit/s, and has automatic multicast session 65535.")
    assert (members, other) == ("Each of VH-b, VH-c:", "Host VH-d:")
    assert ("It gets the stream" in receiving, "It has not joined" in not_joined) == (True, True)
    [verdict] = json.loads(ncm("why", group, "--host", "VH-d", "--json").stdout)["hosts"]
    assert (verdict["host"], verdict["cause"]) == ("VH-d", "no_join")


def test_why_refuses_what_is_no_group_or_no_host(ncm):
    for words in (["10.0.0.1"], ["239.1.0.0/16"], [""], [GROUP, "--host", "a&b=c d"]):
        result = ncm("why", *words)
        assert (result.exit_code, repr(words[-1]) in result.stderr) == (2, True), result.stderr


def test_why_stays_short_with_100_hosts_and_puts_faults_first():
    senders = [{"source": name, "session": None, "automatic": False, "sending": False} for name in "st"]
    verdicts = [
        {"host": f"h{number}", "source": source, "receiving": False, "cause": "no_join", "reason": "No join."}
        for number in range(100)
        for source in "st"
    ]
    verdicts[-1] |= {"cause": "no_path", "reason": "No path."}
    assert list(group_lines({"summary": "", "senders": senders, "hosts": verdicts}))[3:] == [
        "Host h99:",
        "  No path. The source is t.",
        "Each of h0, h1, h2, h3, h4, h5, h6, h7 and 92 more:",
        "  No join.",
    ]
