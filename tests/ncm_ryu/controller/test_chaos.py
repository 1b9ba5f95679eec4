"""A short run of `benchmarks/chaos.py` in the simulation, and faults that its checks must notice."""

import gc
import importlib
import json
import sys
from collections import Counter
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from emulation.system.processes import run
from ncm_ryu.controller.discovery.membership import Membership
from ncm_ryu.controller.lan import flooding
from tests.ncm_ryu.controller.hosts import SimulatedHost

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    parts = {
        name: importlib.import_module(f"chaos_rig.{name}") for name in ("site", "sites", "churn", "trial", "traffic")
    }
    return SimpleNamespace(run_trial=importlib.import_module("chaos").run_trial, **parts)


def test_random_events_break_no_promise():
    result = json.loads(run(sys.executable, BENCHMARKS / "chaos.py", "--simulated", "--events", "150", "--json"))
    assert (sum(result["events"].values()), result["checks"], result["violations"]) == (150, 6, [])
    assert result["delivered"] > 1000


def send_twice(patch):
    send = SimulatedHost.send
    patch(SimulatedHost, "send", lambda *arguments: [send(*arguments), send(*arguments)])


def change_a_byte(patch):
    send = SimulatedHost.send
    patch(
        SimulatedHost, "send", lambda host, payload, group: send(host, payload[:-1] + bytes([payload[-1] ^ 1]), group)
    )


def serve_everyone(patch):
    patch(Membership, "members", lambda *_: {"10.0.0.3"})
    patch(Membership, "ports", lambda self, *_: self._topology.host_ports())


def flood_on_every_link(patch):
    def all_links(view, keep):
        return frozenset(ports for each in view.links.values() if (ports := each.ports).tail < ports.head)

    patch(flooding, "spanning_tree", all_links)


def flood_on_no_link(patch):
    patch(flooding, "spanning_tree", lambda view, keep: frozenset())


@pytest.mark.parametrize(
    ("sabotage", "verdicts"),
    [
        (send_twice, ["repeated"]),
        (change_a_byte, ["corrupt"]),
        (serve_everyone, ["misdelivered"]),
        (flood_on_every_link, ["repeated", "loop"]),
        (flood_on_no_link, ["not whole"]),
    ],
)
def test_a_wrong_delivery_is_noticed(rig, monkeypatch, sabotage, verdicts):
    monkeypatch.setattr(rig.trial, "_PATIENCE_S", 1)
    sabotage(monkeypatch.setattr)
    [violation] = rig.run_trial(1, seed=1, simulated=True).violations
    assert violation.partition(", ")[2].partition(":")[0] in verdicts


def test_a_frame_that_keeps_crossing_a_link_is_a_loop(rig):
    traffic, link = rig.traffic.Traffic(), rig.site.random_layout(4, 1).network.links[0].id
    for _ in range(5):
        assert traffic.violation is None
        traffic.tap(link, bytes(12) + b"\x88\xb5" + bytes(300))
    assert str(traffic.violation).startswith("loop")


def test_each_kind_of_leftover_is_noticed(rig, monkeypatch):
    layout, nodes = rig.site.random_layout(4, 1), {"n0", "n1", "n2", "n3"}
    with rig.sites.open_site(layout, lambda *_: None, simulated=True) as site:
        site.sim.create(source="n0", receivers=["n1", "n2"], mode="tm")
        coded = site.sim.create(source="n0", receivers=["n1"], group="239.2.2.2", time_limit_s=0.01)
        site.wait(1)
        assert site.mismatches(nodes, nodes) == []
        site.sim.kill_controller()
        site.sim.controller.sessions._unregister(coded)
        site.sim.controller.sessions.get(1).reserve(coded.current)
        site.sim.switches["n0"].table.clear()
        found = " ".join(site.mismatches(nodes, nodes))
    assert all(word in found for word in ("reservation", "Rule(", "groups", "meters", "Encode("))


def test_the_controller_keeps_nothing_of_deleted_sessions(rig):
    """Any object that stayed behind for each session would show as 40 more of its type."""
    layout, random, counts = rig.site.random_layout(4, 1), Random(1), []
    with rig.sites.open_site(layout, lambda *_: None, simulated=True) as site:
        for _ in range(2):
            rig.churn.churn(site, layout, random, 40)
            counts.append(reachable_objects(site.sim.controller, but=[site.sim, *site.sim.switches.values()]))
    assert counts[0]["Switch"] == 4
    assert not {kind: count for kind, count in (counts[1] - counts[0]).items() if count >= 20}


def reachable_objects(root, but):
    """Count by type. Unlike `gc.get_objects`, this also finds the numbers and strings in a list."""
    seen, todo, counts = {id(each) for each in but}, [root], Counter()
    seen |= {id(vars(module)) for module in list(sys.modules.values()) if hasattr(module, "__dict__")}
    while todo:
        found = todo.pop()
        counts[type(found).__name__] += 1
        for other in gc.get_referents(found):
            if not isinstance(other, type | type(sys)) and (id(other) not in seen or type(other) is int):
                seen.add(id(other))
                todo.append(other)
    return counts
