"""The meters that hold requested trees to their reservations."""

from tests.ncm_ryu.controller.networks import duplex
from tests.ncm_ryu.controller.sessions.test_repair import assert_flows


def meters(sim):
    """The rate of the meter of each flow that has one, by switch."""
    found = {
        node: sorted(table.meter_table[flow.meter] for flow in table.table.values() if flow.meter)
        for node, table in sim.switches.items()
    }
    return {node: rates for node, rates in found.items() if rates}


def test_each_tree_has_a_meter_of_its_own_at_its_source_for_as_long_as_it_lasts(simulate):
    sim = simulate(duplex("sa at"), "st", capacity=100)
    sessions = [
        sim.create(source="s", receivers=["t"], mode="tm", unit_mbps=unit, group=f"239.1.1.{number}")
        for number, unit in enumerate((4, 4, 2.5), 1)
    ]
    sim.create(source="s", receivers=["t"], unit_mbps=4, group="239.1.1.9")
    assert (meters(sim), len(sim.switches["s"].meter_table)) == ({"s": [2500, 4000, 4000]}, 3)
    for session in sessions:
        sim.run(sim.controller.sessions.delete(session.id))
    sim.wait(1)
    assert sim.switches["s"].meter_table == {}


def test_a_meter_outlasts_a_repair_and_a_restart_and_comes_back_to_a_wiped_switch(simulate):
    sim = simulate(duplex("st sa at"), "st", capacity=100)
    sim.create(source="s", receivers=["t"], mode="tm", unit_mbps=4)
    sim.set_cable(("s", "t", 0), up=False)
    sim.wait(1)
    sim.restart_controller()
    sim.wait(5)
    assert meters(sim) == {"s": [4000]}
    sim.disconnect("s")
    sim.switches["s"].table, sim.switches["s"].group_table, sim.switches["s"].meter_table = {}, {}, {}
    sim.connect("s")
    sim.wait(5)
    assert meters(sim) == {"s": [4000]}
    assert_flows(sim, "s", "t")


def test_a_switch_without_meters_carries_the_tree_unpoliced(simulate, caplog):
    sim = simulate(duplex("st"), "st")
    sim.switches["s"].has_meters = False
    sim.restart_controller()
    sim.wait(3)
    sim.create(source="s", receivers=["t"], mode="tm")
    assert_flows(sim, "s", "t")
    assert (meters(sim), caplog.text.count("is not policed")) == ({}, 1)


def test_the_setting_turns_meters_off(simulate):
    sim = simulate(duplex("st"), "st", police=False)
    sim.create(source="s", receivers=["t"], mode="tm")
    assert sim.switches["s"].meter_table == {}
