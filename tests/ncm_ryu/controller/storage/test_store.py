"""The state file, and restarts."""

import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import pytest

from ncm_ryu.controller.core import GRACE_S
from ncm_ryu.controller.model.errors import StateError
from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.view import TopologyConfig
from ncm_ryu.controller.storage.store import Store
from tests.ncm_ryu.controller.discovery.test_membership import IGMPv2_MR, tell
from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.simulation import GROUP
from topologies import BadInput, NcmError

FORMAT_1 = Path(__file__).with_name("state-format-1.sql")


@pytest.fixture
def file(tmp_path):
    """A state file as the first release wrote it: the butterfly at rate 2."""
    database = sqlite3.connect(tmp_path / "state.db")
    database.executescript(FORMAT_1.read_text())
    database.close()
    return tmp_path / "state.db"


@pytest.mark.parametrize(("mode", "host_links"), [("ncm", 1), ("ncm", 2), ("tm", 1), ("tm-multi", 1)])
def test_a_restart_loses_no_datagram_and_changes_no_rule(simulate, mode, host_links):
    sim = simulate("fig1", host_links=host_links)
    before = sim.create(mode=mode)
    sim.wait(1.5)
    tables, sent = {node: dict(table.table) for node, table in sim.switches.items()}, sim.stream("s", 500, gap_s=0.03)
    sim.restart_controller(down_s=1)
    for _ in range(15):
        sim.wait(1)
        assert {node: table.table for node, table in sim.switches.items()} == tables
    [after] = sim.controller.sessions.all()
    assert (after.id, after.spec, after.current, after.state) == (before.id, before.spec, before.current, "active")
    assert sim.hosts["t1"].datagrams() == sim.hosts["t2"].datagrams() == sent


def test_members_changes_and_deletions_outlast_a_restart(simulate):
    sim = simulate("fig1", capacity=100)
    kept, gone = sim.create(receivers=["t1"], igmp=True, unit_mbps=10), sim.create(group="239.1.1.2", unit_mbps=10)
    tell(sim, "t2", IGMPv2_MR(gaddr=GROUP))
    sim.change(kept, rate=1)
    sim.run(sim.controller.sessions.delete(gone.id))
    sim.restart_controller()
    sim.wait(GRACE_S + 3)
    assert [(each.id, each.spec.rate, len(each.current.receivers)) for each in sim.controller.sessions.all()] == [
        (1, 1, 2)
    ]


def test_a_link_that_failed_while_the_controller_was_down_is_routed_round(simulate):
    sim = simulate("fig1")
    sim.create()
    sim.kill_controller()
    sim.set_cable(("K", "V", 0), up=False)
    sim.restart_controller()
    sim.wait(GRACE_S + 3)
    assert [each.current.routing.rate for each in sim.controller.sessions.all()] == [1]


def test_the_configuration_has_the_last_word_on_what_it_declares(simulate):
    declared = SessionSpec(source="10.0.0.1", receivers=("10.0.0.2",), group=GROUP, rate=2)
    sim = simulate("fig1", groups=(declared,))
    sim.settings = replace(sim.settings, groups=(declared.model_copy(update={"rate": 1}),))
    sim.restart_controller()
    sim.wait(4)
    assert [each.current.routing.rate for each in sim.controller.sessions.all()] == [1]
    sim.settings = replace(sim.settings, groups=())
    sim.restart_controller()
    sim.wait(4)
    assert (sim.controller.sessions.all(), sim.stream_rules()) == ([], {})
    sim.wait(GRACE_S)
    assert sim.is_clean()


def test_a_request_that_cannot_be_stored_is_rolled_back(simulate):
    sim = simulate("fig1")
    sim.store._database.execute("PRAGMA query_only = true")
    with pytest.raises(StateError):
        sim.create()
    sim.store._database.execute("PRAGMA query_only = false")
    assert (sim.controller.sessions.all(), sim.is_clean()) == ([], True)


def test_a_full_disk_stops_no_repair_and_the_file_catches_up(simulate):
    sim = simulate(duplex("sa ax sx", "s", "x"))
    sim.create(mode="tm")
    sim.store._database.execute("PRAGMA query_only = true")
    sim.set_cable(("s", "x", 0), up=False)
    sim.wait(1)
    sent = sim.stream("s", 5)
    sim.wait(1)
    assert (sim.hosts["x"].datagrams(), sim.controller.sessions.get(1).state) == (sent, "active")
    repaired = sim.controller.sessions.get(1).current.deployment.rules
    sim.store._database.execute("PRAGMA query_only = false")
    sim.wait(1)
    sim.restart_controller()
    assert sim.store.saved.sessions[0].current.deployment.rules == repaired


def test_a_description_from_the_api_stands_until_the_configured_one_changes(tmp_path):
    given, changed = TopologyConfig(switches={"K": 4}), TopologyConfig(switches={"V": 5})
    store = Store(tmp_path / "state.db", TopologyConfig())
    store.save_config(given)
    store.close()
    for configured, expected in ((TopologyConfig(), given), (changed, changed)):
        store = Store(tmp_path / "state.db", configured)
        store.close()
        assert store.saved.config == expected


def test_a_file_of_format_1_opens_whole(simulate, file):
    sim = simulate("fig1")
    sim.kill_controller()
    shutil.copy(file, sim.state_file)
    sim.restart_controller()
    sim.wait(3)
    sent = sim.stream("s", 10)
    sim.wait(1)
    assert (sim.hosts["t1"].datagrams(), sim.controller.sessions.deployments) == (sent, 0)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda data: data[: len(data) // 2], "is damaged"),
        (lambda data: b"not a database" * 100, "is damaged"),
        (lambda data: data.replace(b"239.1.1.1", b"239.1.1.2"), "checksum"),
        (lambda data: data[:60] + (2).to_bytes(4) + data[64:], "has format 2.*upgrade"),
        (lambda data: data[:68] + bytes(4) + data[72:], "not a state file"),
    ],
    ids=["cut", "garbage", "altered", "newer", "foreign"],
)
def test_a_bad_file_is_refused_and_left_untouched(file, harm, message):
    file.write_bytes(content := harm(file.read_bytes()))
    with pytest.raises(BadInput, match=message):
        Store(file, TopologyConfig())
    assert (file.read_bytes(), list(file.parent.iterdir())) == (content, [file])


def test_a_second_controller_on_one_file_is_refused(file):
    first = Store(file, TopologyConfig())
    with pytest.raises(NcmError, match="another controller"):
        Store(file, TopologyConfig())
    first.close()
