"""The Python names of the released manual, used as a program written against the release uses them.

The imports here are the released ones, and must not follow a module that moves.
"""

import json

import networkx as nx
import numpy as np
import pytest

from ncm_ryu import planner
from ncm_ryu.relay import kernel
from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.recipes import Mix
from optimizer.budget import Budget
from optimizer.documents import front_document
from optimizer.exact import exact_front, prove_front
from optimizer.front import Front
from optimizer.indexed import IndexedNetwork, index_network
from optimizer.packing import Bounds, compare_rates, time_share
from optimizer.plan import Plan
from optimizer.search import choose, search
from tests.release.pins import RELEASED, lost, lost_fields, released
from tests.release.surface import describe_name
from topologies import Link, Request, load_network
from topologies.graphs import from_networkx

NAMES = released("python.json")
CITIES_FRONT = [(4, 0, 62.5), (6.75, 0, 33.5), (11.75, 0, 33), (13, 0, 5.5)]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_keeps_its_parameters_and_members(name):
    assert lost(NAMES[name], describe_name(name), name) == []


def test_the_planner_goes_from_a_graph_to_a_code_a_picture_and_a_file(tmp_path):
    graph = nx.DiGraph()
    graph.add_edges_from([("s", 1), ("s", 2), (1, 3), (2, 3), (3, 4), (4, "x"), (4, "y")], cost=1, delay=2)
    graph.add_edges_from([(1, "x"), (2, "y")], cost=1, delay=5)
    graph.add_edge(3, "y", cost=4, delay=1)
    front = planner.find_front(graph, "s", ["x", "y"], rate=2)
    assert [(plan.link_cost, plan.coding_links, plan.delay_ms) for plan in front.plans] == [(9, 1, 9), (12, 0, 7.5)]
    assert (front.rate, front.complete, front.cut_short) == (2, False, False)
    plan = planner.choose_plan(front, cost=3)
    assert min(plan.paths["x"], key=len) == (("s", 1, 0), (1, "x", 0))
    code = planner.build_code(plan)
    assert (code.is_xor, code.vectors[3, 4, 0]) == (True, (1, 1))
    assert code.coefficients == {(3, 4, 0): {(1, 3, 0): 1, (2, 3, 0): 1}}
    assert planner.plot(plan, tmp_path / "plan.svg").axes
    assert "<svg" in (tmp_path / "plan.svg").read_text()
    planner.save(plan, tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["request"]["receivers"] == ["x", "y"]
    with pytest.raises(planner.Infeasible):
        planner.find_front(graph, "s", ["x"], rate=3)
    with pytest.raises(planner.BadInput):
        planner.find_front(graph, "s", ["nobody"])


def test_networks_are_read_from_files_and_graphs(tmp_path):
    (file := tmp_path / "links.csv").write_bytes("source;target;cost;delay\nŁódź;b;7;1,234\n".encode("cp1250"))
    network = load_network(str(file), directed=True, cost="hops", encoding="cp1250", decimal="comma")
    assert network.links == (Link("Łódź", "b", cost=1, delay_ms=1.234),)
    assert any("capacity" in note for note in network.notes)
    assert from_networkx(nx.DiGraph([(1, 2, {"delay": "2 s"})]), "mine").links == (Link("1", "2", delay_ms=2000),)


@pytest.mark.parametrize(("name", "size"), released("built-in.json").items())
def test_a_built_in_network_keeps_its_name_and_size(name, size):
    network = load_network(name)
    assert [len(network.nodes), len(network.links)] == size


@pytest.mark.parametrize("solve", [exact_front, prove_front])
def test_the_exact_front_is_proved(solve):
    network = load_network(str(RELEASED / "network.json"))
    indexed = index_network(network, network.request)
    front = solve(indexed, np.random.default_rng(0), budget := Budget(60))
    assert isinstance(indexed, IndexedNetwork) and isinstance(front, Front)
    assert (sorted(plan.point for plan in front.plans), front.complete) == (CITIES_FRONT, True)
    assert (budget.time_limit_s, budget.cut_short) == (60, False)


def test_a_search_becomes_the_json_of_ncm_plan():
    network = load_network("fig1")
    front = search(network, network.request, "moead-pbil-ls", 0, Budget())
    document = json.loads(json.dumps(front_document(front, choose(front.plans, (1, 1, 1)))))
    assert lost_fields(released("plan-output.json"), document) == [".unprotected"]  # Only the command adds that.
    assert [(plan["link_cost"], plan["field"]) for plan in document["plans"]] == [(9, "GF(2)")]


def test_trees_are_packed_and_compared_with_coding():
    network, request = load_network("fig1"), Request("s", ("t1", "t2"), 2)
    trees, shares = zip(*time_share(network, request, Budget(30)), strict=True)
    assert sum(shares) == pytest.approx(1.5)
    assert all(isinstance(tree, Plan) and tree.rate == 1 for tree in trees)
    assert {plan["coding_links"] for plan in front_document(Front(trees), 0)["plans"]} == {0}
    rates = compare_rates(network, request, Budget(30))
    assert (rates.single_tree.value, rates.fractional_trees, rates.coded.value) == (1, Bounds(1.5, 1.5), 2)


def test_the_kernel_multiplies_in_the_released_field():
    assert kernel.CHOSEN in kernel.VARIANTS
    assert kernel.add_scaled(b"\x01", b"\x80", 2) == b"\x1c"
    assert kernel.dot([3, 1], [b"ab", b"c"], variant="portable") == b"\xc0\xa6"


def test_a_coder_runs_with_no_sockets():
    coder = Coder()
    coder.apply([Mix(session=1, version=1, stream=3, inputs=((1, 1), (2, 1)), hold_ms=20, unit_mbps=10)])
    header = "030001010001 026e636d0002 88b5  01 02 0000 00000007 00000000  0100 0014 0014"
    assert (coder.feed(bytes.fromhex(header) + bytes(20), now_s=0.0), coder.deadline_s()) == ([], 0.02)
    assert coder.tick(0.02) == [(0, bytes.fromhex(header.replace("030001010001", "030001010003")) + bytes(20))]
    assert coder.counters()[1]["partial_mixes"] == 1
