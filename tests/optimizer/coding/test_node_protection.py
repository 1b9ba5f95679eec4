"""Node protection, judged by NetworkX and by the tests' own arithmetic."""

from dataclasses import replace
from itertools import combinations, pairwise
from random import Random

import networkx as nx
import pytest

from ncm_ryu import planner
from optimizer.bandwidth import allocate
from optimizer.budget import Budget
from optimizer.coding.code import build_code
from optimizer.coding.coverage import uncovered
from optimizer.evolution.improve.hybrid import MoeadPbilLs
from optimizer.export.planfile import read_any_plan_file
from optimizer.model.allocation import Demand
from optimizer.model.plan import check_paths, make_plan
from optimizer.search import search
from tests.ncm_ryu.controller.networks import duplex
from tests.optimizer.decoding import assert_protected, rank_at_each
from tests.optimizer.networks import layered_plan, network_of, path, random_network
from topologies import BadInput, Infeasible, Network, Request

BRIEF = MoeadPbilLs(effort=0.002)
SHORTCUT = "sa sb am bm mc md ct dt ax xy yz zw wt"
"""The cheapest two paths from s to t meet at m. A longer way avoids it."""


def losses(plan, code, relayed=()):
    """The receivers that lose rank with each switch and relay. No relay hears a stream by a second link."""
    found = {}
    for node in {node for link in code.vectors for node in link[:2]}:
        leaving = {link for link in code.vectors if link.tail == node}
        is_source = any(own[0][0].tail == node for own in plan.paths.values())
        sent = leaving if is_source or node in relayed else leaving & code.coefficients.keys()
        for kind, cut in (("switch", leaving), ("relay", sent)):
            if lost := {t for t, rank in rank_at_each(plan, code, cut).items() if rank < plan.rate or t == node}:
                found[node, kind] = lost
    return found


def listed(plan, code, relayed=()):
    return {(each.node, each.kind): set(each.receivers) for each in uncovered([(plan, code)], relayed)}


def on_the_way(shares):
    return [(each.node, each.kind) for each in uncovered(shares) if not each.at_end]


def flow(network, request, receiver, shared):
    """The most link-disjoint paths that meet only at the shared nodes."""
    graph = nx.DiGraph()
    for node in network.nodes:
        graph.add_edge((node, "in"), (node, "out"), capacity=99 if node in shared else 1)
    for link in network.links:
        if link.has_room(request.unit_mbps):
            ends = (link.tail, "out"), (link.head, "in")
            graph.add_edge(*ends, capacity=graph.get_edge_data(*ends, {"capacity": 0})["capacity"] + 1)
    return nx.maximum_flow_value(graph, (request.source, "out"), (receiver, "in"))


def clusters(seed):
    """Well-connected groups of nodes in a row, each of which shares one or two nodes with the one before."""
    random, pairs, joints, nodes = Random(seed), set(), ["n0"], ["n0"]
    for _ in range(random.randint(1, 3)):
        new = [f"n{len(nodes) + number}" for number in range(random.randint(3, 5))]
        pairs |= set(pairwise([*joints, *new, joints[0]]))
        pairs |= {pair for pair in combinations(joints + new, 2) if random.random() < 0.7}
        nodes, joints = nodes + new, random.sample(new, random.randint(1, 2))
    network = network_of(sorted(pairs | {pair[::-1] for pair in pairs}))
    links = tuple(replace(link, cost=random.randint(1, 9), delay_ms=random.randint(1, 9)) for link in network.links)
    request = Request("n0", tuple(random.sample(nodes[1:], 3)), random.choice((1, 1, 2)))
    return replace(network, links=links, request=request)


@pytest.mark.parametrize("kind", [clusters, lambda seed: random_network(seed, acyclic=True)], ids=["duplex", "acyclic"])
def test_a_node_is_left_uncovered_only_if_the_paths_have_to_meet_there(kind):
    checked = with_meetings = 0
    for seed in range(50):
        network = kind(seed)
        request = replace(network.request, rate=min(2, network.request.rate), protect="node")
        request = request if kind is clusters else replace(request, rate=1 + (seed % 5 == 0))
        try:
            plans = search(network, request, BRIEF, seed).plans
        except Infeasible:
            continue
        plan = plans[seed % len(plans)]
        check_paths(network, request, plan.paths)
        assert_protected(plan, code := build_code(plan))
        lost = losses(plan, code, relayed=network.nodes)
        assert listed(plan, code, network.nodes) == lost, seed
        for receiver in request.receivers:
            needed = {node for (node, _), who in lost.items() if receiver in who} - {request.source, receiver}
            shared = {
                a.head
                for own in combinations(plan.paths[receiver], 2)
                for a in own[0]
                for b in own[1]
                if a.head == b.head
            }
            assert needed <= shared
            for node in needed:
                assert flow(network, request, receiver, shared - {node}) <= request.rate, (seed, receiver, node)
                assert request.rate > 1 or flow(network, request, receiver, set(network.nodes) - {node}) == 1
            with_meetings += bool(needed)
        assert all(who <= lost[node, "switch"] for (node, _), who in losses(plan, code).items())
        checked += 1
    assert checked >= 15
    assert with_meetings >= 8


@pytest.mark.parametrize("seed", range(6))
def test_plans_full_of_coding_links_survive_each_switch_and_each_relay(seed):
    plan = replace(layered_plan(seed, width=5, depth=4, receivers=8, rate=2 + seed % 3), protect="node")
    assert_protected(plan, code := build_code(plan))
    assert {node for node, _ in losses(plan, code)} == {"s", *plan.paths}
    assert listed(plan, code) == losses(plan, code)


def test_the_list_comes_from_the_code_and_not_from_the_paths():
    """These paths never meet, but a code that was built only for cuts may still need a node."""
    exposed = 0
    for seed in range(4):
        plan = replace(layered_plan(seed, width=4, depth=4, receivers=8, rate=2 + seed % 2), protect=1)
        code, nodes = build_code(plan), {link.tail for own in plan.paths.values() for each in own for link in each}
        assert listed(plan, code, nodes) == losses(plan, code, nodes)
        exposed += bool(on_the_way([(plan, code)]))
    assert exposed


@pytest.mark.parametrize("algorithm", ["moead-pbil-ls", "nsga-ii", "exact"])
def test_every_algorithm_takes_the_long_way_round_a_switch_that_link_protection_needs(algorithm):
    network = duplex(SHORTCUT)
    links = tuple(replace(link, cost=5) if "x" in link.id[:2] else link for link in network.links)
    network, request = replace(network, links=links), Request("s", ("t",), 1, protect=1)
    [plan] = search(network, request).plans
    assert on_the_way([(plan, build_code(plan))]) == [("m", "switch")]
    front = search(network, replace(request, protect="node"), algorithm, budget=Budget(0.3))
    assert [on_the_way([(plan, build_code(plan))]) for plan in front.plans] == [[]]
    assert not front.complete


def test_where_separate_paths_need_a_missing_relay_the_other_receivers_still_get_theirs():
    """t and u could each avoid their meeting point by k→v, but not both, since k cannot code."""
    ends = "s-a s-b a-k b-k k-v v-t v-u s-a a-t a-t s-b b-u b-u"
    network = network_of(ends.replace("a-k b-k", "b-j j-k a-i i-k"))
    request = Request("s", ("t", "u"), 1, forward_only=frozenset("k"), protect="node")
    for plan in search(network, request, BRIEF).plans:
        check_paths(network, request, plan.paths)
        assert on_the_way([(plan, build_code(plan))]) in ([("a", "switch")], [("b", "switch")])
    for plan in search(network, replace(request, forward_only=frozenset()), BRIEF).plans:
        assert on_the_way([(plan, build_code(plan))]) == []


def test_the_relay_at_a_cut_vertex_is_needed_only_with_loss_recovery():
    paths = {"t": [path("s a b t"), path("s a c t")]}
    paths["t"][1] = (paths["t"][1][0]._replace(key=1), *paths["t"][1][1:])
    network = network_of("s-a s-a a-b a-c b-t c-t")
    plan = make_plan(network, paths, "node")
    assert on_the_way([(plan, build_code(plan))]) == [("a", "switch")]
    assert ("a", "relay") in listed(plan, build_code(plan), relayed="a")


def two_speeds():
    """Two wide paths meet at m. The three that do not meet have 6 Mbit/s each."""
    wide, narrow = network_of("s-m s-m m-t m-t", capacity_mbps=100), network_of("s-a a-t s-b b-t", capacity_mbps=6)
    return Network("test", tuple("smabt"), wide.links + narrow.links)


@pytest.mark.parametrize(("mbps", "exposed"), [(5, []), (10, []), (None, []), (50, [("m", "switch")])])
def test_a_request_in_mbit_takes_more_units_to_cover_a_switch_and_names_it_if_the_rate_needs_it(mbps, exposed):
    allocation = allocate(two_speeds(), Demand("s", ("t",), mbps, protect="node"))
    shares = [(share.plan, build_code(share.plan)) for share in allocation.shares]
    assert allocation.mbps == mbps or 11 < allocation.mbps < 12
    assert on_the_way(shares) == exposed
    assert sorted({key for share in shares for key in losses(*share) if key[0] not in "st"}) == exposed


def test_the_default_rate_is_the_best_that_covers_every_node_that_can_be_covered():
    graph = nx.MultiGraph([(0, 1), (0, 1), (1, 3), (1, 3), (0, 2), (2, 3)])
    ends = {(node, kind): (3,) for node in (0, 3) for kind in ("switch", "relay")}
    covered, faster = (planner.find_front(graph, 0, [3], protect_nodes=True, rate=rate) for rate in (None, 2))
    assert (covered.rate, covered.plans[0].uncovered) == (1, ends)
    assert faster.plans[0].uncovered == ends | {(1, "switch"): (3,)}
    assert planner.find_front(graph, 0, [3]).plans[0].uncovered is None
    with pytest.raises(BadInput, match="protect_nodes must be True or False, not str"):
        planner.find_front(graph, 0, [3], protect_nodes="yes")


@pytest.mark.parametrize("amount", [{"rate": 1}, {"mbps": 5}])
def test_a_plan_file_keeps_node_protection(tmp_path, amount):
    planner.save(planner.find_front("fig1", protect_nodes=True, **amount).plans[0], tmp_path / "plan.json")
    saved = read_any_plan_file(tmp_path / "plan.json")
    [plan] = saved.plans if "rate" in amount else saved.allocation.front
    assert (plan.protect, plan.rate) == ("node", 1)
