import json
import signal
import sys
from collections import Counter
from dataclasses import replace
from itertools import combinations, product
from random import Random

import numpy as np
import pytest

from optimizer.budget import Budget
from optimizer.exact import prove_front
from optimizer.exact.scaling import Scaled, scale
from optimizer.model.archive import Archive
from optimizer.model.indexed import index_network
from optimizer.model.plan import check_paths, make_plan
from optimizer.search import search
from tests.optimizer.networks import INSTANCES, network_of, random_ring, ring
from topologies import BadInput, Infeasible, Link, NcmError, Network, Request, load_network

INSTANCE = {file.stem: file for file in INSTANCES}


class Polls(Budget):
    """Spent once it has been asked so many times."""

    def __init__(self, count):
        super().__init__()
        self.count = count

    def spent(self, done=0.0):
        self.count -= 1
        return self.count < 0


def prove(network, budget=None):
    front = prove_front(index_network(network, network.request), np.random.default_rng(0), budget or Budget())
    for plan in front.plans:
        check_paths(network, network.request, plan.paths)
    return front


def points(plans):
    return [pytest.approx(plan.point, abs=1e-6) for plan in plans]


def walks(network, receiver, walk=()):
    """Every walk that repeats no link, even those that pass the receiver or turn straight back."""
    request = network.request
    node = walk[-1].head if walk else request.source
    if node == receiver:
        yield walk
    for link in network.links:
        if link.tail == node and link.head != request.source and link.id not in walk and link.has_room(10):
            yield from walks(network, receiver, (*walk, link.id))


def choices(network, receiver):
    groups = combinations(walks(network, receiver), network.request.rate)
    return [group for group in groups if len(set().union(*group)) == sum(map(len, group))]


def brute_force(network, options):
    archive = Archive()
    for choice in product(*options):
        paths = dict(zip(network.request.receivers, choice, strict=True))
        try:
            check_paths(network, network.request, paths)
        except BadInput:
            continue
        plan = make_plan(network, paths)
        archive.add(plan.point, plan)
    return list(archive)


def tiny_network(seed):
    """A butterfly or a ring with stray links, zero and many-digit weights, and nodes that only forward."""
    random = Random(seed)
    base = random_ring(seed) if seed % 3 == 0 else load_network("fig1")
    ends = [(link.tail, link.head) for link in base.links]
    ends += [random.choice(ends)[:: random.choice((1, -1, -1))] for _ in range(random.randint(0, 3))]
    ends += [tuple(random.sample(base.nodes, 2)) for _ in range(random.randint(0, 2))]
    delay_ms = random.choice((lambda: 0, lambda: random.randint(0, 3), lambda: random.random() * 3))
    links, keys = [], Counter()
    for pair in ends:
        load_mbps = 995 * (random.random() < 0.02)
        links.append(Link(*pair, keys[pair], random.randint(0, 40) / 8, delay_ms(), load_mbps=load_mbps))
        keys[pair] += 1
    forward_only = frozenset(random.sample(base.nodes, random.randint(0, 2)))
    request = replace(base.request, rate=random.choice((1, 2, 2, 2)), forward_only=forward_only)
    return Network("tiny", base.nodes, tuple(links), request)


def test_it_agrees_with_brute_force_on_tiny_networks():
    seen = Counter()
    for seed in range(150):
        network = tiny_network(seed)
        options = [choices(network, receiver) for receiver in network.request.receivers]
        if not 0 < np.prod([len(own) for own in options]) < 1000:
            continue
        if expected := brute_force(network, options):
            front = prove(network)
            assert front.complete, seed
            assert [plan.point for plan in front.plans] == points(expected), seed
        else:
            with pytest.raises(Infeasible, match="no plan exists"):
                prove(network)
        seen.update(none=not expected, several=len(expected) > 1, coded=any(plan.coding_links for plan in expected))
    assert min(seen.values()) >= 5, seen


@pytest.mark.parametrize("name", ["butterfly", "combination", "copy3", "dag20", "dag40", "polska"])
def test_it_agrees_with_the_proved_fronts(name):
    proved = json.loads(INSTANCE[name].with_suffix(".front.json").read_text())["plans"]
    front = prove(load_network(str(INSTANCE[name])))
    assert front.complete
    assert sorted((plan["link_cost"], plan["coding_links"], plan["delay_ms"]) for plan in proved) == points(front.plans)


def test_starting_from_the_heuristic_gives_the_same_front():
    network = load_network(str(INSTANCE["copy3"]))
    front = search(network, network.request, "exact")
    assert front.complete
    assert [plan.point for plan in front.plans] == points(prove(network).plans)


def test_turning_straight_back_saves_a_coding_link():
    ends = "s-a s-b a-k b-k k-x x-k k-v k-w a-t1 v-t1 b-t2 v-t2 a-t3 w-t3 b-t4 w-t4"
    front = prove(network_of(ends, Request("s", ("t1", "t2", "t3", "t4"), 2)))
    assert [plan.point for plan in front.plans] == [(14, 2, 5), (16, 1, 7)]


def test_turning_straight_back_gets_round_a_node_that_only_forwards():
    request = Request("s", ("t1", "t2"), 2, forward_only=frozenset("k"))
    (plan,) = prove(network_of("s-a s-b a-k b-v k-v v-k k-w a-t1 b-t2 w-t1 w-t2", request)).plans
    assert plan.point == (11, 1, 7)


@pytest.mark.parametrize("delay_ms", [0, 1])
def test_a_forced_feeder_cycle_means_that_no_plan_exists(delay_ms):
    network = replace(ring(), links=tuple(replace(link, delay_ms=delay_ms) for link in ring().links))
    with pytest.raises(Infeasible, match=r"no plan exists.*in a cycle"):
        search(network, network.request, "exact")


def test_no_plan_exists_if_the_only_coding_node_has_no_relay():
    network = load_network("fig1")
    with pytest.raises(Infeasible, match=r"no plan exists.*can only forward"):
        prove(replace(network, request=replace(network.request, forward_only=frozenset("K"))))


def test_when_time_runs_out_the_front_so_far_is_not_called_complete():
    network = load_network(str(INSTANCE["hybrid7"]))
    fronts = (prove(network, Polls(count)) for count in (0, 12, 24, 48))
    assert next(fronts).plans == ()
    assert not next(front for front in fronts if front.plans).complete


def test_ctrl_c_stops_the_solver():
    network = load_network(str(INSTANCE["dag60"]))
    polls = iter(range(30))

    def interrupt_later(done):
        if next(polls, None) is None:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            prove(network, Budget(on_progress=interrupt_later))
    finally:
        signal.signal(signal.SIGINT, previous)


def test_a_small_difference_in_delay_is_a_point_of_its_own():
    links = (Link("s", "t", 0, 1, 12.345678912), Link("s", "t", 1, 2, 12.345675912))
    front = prove(Network("pair", ("s", "t"), links, Request("s", ("t",), 1)))
    assert ([plan.link_cost for plan in front.plans], front.complete) == ([1, 2], True)


def test_weights_too_far_apart_to_scale_are_not_called_complete():
    links = (Link("s", "t", 0, 1e18, 1), Link("s", "t", 1, 0.25, 2), Link("s", "t", 2, 0.5, 1.5))
    front = prove(Network("wide", ("s", "t"), links, Request("s", ("t",), 1)))
    assert front.plans
    assert not front.complete


@pytest.mark.parametrize(
    ("values", "integers"),
    [([0, 0], (0, 0)), ([1e-300], (0,)), ([3e15, 1e15], (3, 1)), ([1 / 3, 1000], (333_333, 10**9))],
)
def test_scaling_keeps_only_the_digits_that_matter(values, integers):
    assert scale(values) == Scaled(integers, faithful=True)


def test_a_huge_model_is_refused():
    nodes = [f"n{i}" for i in range(40)]
    network = network_of([(a, b) for a in nodes for b in nodes if a != b], Request("n0", tuple(nodes[1:]), 2))
    with pytest.raises(BadInput, match="too large for the exact algorithm"):
        prove(network)


def test_without_or_tools_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools", None)
    with pytest.raises(NcmError, match="pip install ortools"):
        search(ring(), ring().request, "exact")
