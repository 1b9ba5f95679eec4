import json
import pickle
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.evaluate import NetworkxEvaluator, main
from optimizer.model.evaluator import Evaluator
from optimizer.model.indexed import index_network
from optimizer.model.plan import check_paths
from tests.optimizer.networks import network_of, random_network, random_ring, ring, small_networks
from topologies import Request, load_network

seeded = settings(max_examples=80, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32)


def evaluator_for(network):
    return Evaluator(index_network(network, network.request))


def chromosomes(evaluator, seed):
    rng = np.random.default_rng(seed)
    return [rng.random(evaluator.indexed.gene_count) < share for share in (0.6, 0.85, 0.97)]


@seeded
@given(small_networks(), seeds)
def test_max_flows_equal_those_of_networkx(network, seed):
    evaluator, reference = evaluator_for(network), NetworkxEvaluator(network, network.request)
    for genes in chromosomes(evaluator, seed):
        rates = reference.rates(genes)
        assert evaluator.rates(genes) == rates
        assert (evaluator.routes(genes) is None) == (min(rates) < network.request.rate)


@seeded
@given(small_networks(acyclic=True), seeds)
def test_feasibility_equals_that_of_networkx_on_acyclic_networks(network, seed):
    evaluator, reference = evaluator_for(network), NetworkxEvaluator(network, network.request)
    for genes in chromosomes(evaluator, seed):
        assert (evaluator.evaluate(genes) is None) == (reference.evaluate(genes) is None)


def test_objectives_and_conflicts_match_a_recomputation_from_the_paths():
    outcomes = Counter()
    for seed, network in enumerate([*map(random_network, range(900)), *map(random_ring, range(200))]):
        evaluator, reference = evaluator_for(network), NetworkxEvaluator(network, network.request)
        for genes in chromosomes(evaluator, seed):
            routes, point = evaluator.routes(genes), evaluator.evaluate(genes)
            links = [[[evaluator.indexed.links[i] for i in path] for path in own] for own in routes or ()]
            expected = reference.objectives(links) if routes else None
            assert point == (expected and pytest.approx(expected))
            assert bool(evaluator.conflicts(genes)) == (routes is not None and point is None)
            if point:
                plan = evaluator.indexed.plan(routes)
                check_paths(network, network.request, plan.paths)
                assert plan.point == pytest.approx(point)
                outcomes["coded" if plan.coding_links else "plain"] += 1
            elif routes:
                outcomes["forbidden or cycle" if network.request.forward_only else "cycle"] += 1
    assert min(outcomes[kind] for kind in ("plain", "coded", "cycle", "forbidden or cycle")) >= 10


@pytest.mark.parametrize("name", ["rnd-4", "rnd-10", "7hybrid"])
def test_max_flows_equal_those_of_networkx_on_the_papers_networks(name):
    network = load_network(name)
    evaluator, reference = evaluator_for(network), NetworkxEvaluator(network, network.request)
    for genes in chromosomes(evaluator, 0):
        assert evaluator.rates(genes) == reference.rates(genes)


def test_a_later_path_can_undo_several_links_of_an_earlier_one():
    shortcut, detours = "s-a a-b b-c c-d d-t", "a-e e-f f-g g-h h-t s-i i-j j-k k-l l-d"
    evaluator = evaluator_for(network_of(f"{shortcut} {detours}", Request("s", ("t",), 2)))
    assert evaluator.evaluate(np.ones(2, dtype=bool)) == (12, 0, 6)


def test_paths_that_feed_each_other_round_a_ring_are_infeasible():
    evaluator = evaluator_for(ring())
    genes = np.ones(evaluator.indexed.gene_count, dtype=bool)
    assert evaluator.rates(genes) == [2, 2]
    assert evaluator.evaluate(genes) is None
    assert len(evaluator.conflicts(genes)) == 2


@pytest.mark.parametrize(("name", "length"), [("3copy", 32), ("7copy", 80), ("15copy", 176)])
def test_chromosomes_have_the_published_lengths(name, length):
    assert evaluator_for(load_network(name)).indexed.gene_count == length


def test_a_chromosome_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="expected 2 genes, got 3"):
        evaluator_for(load_network("fig1")).evaluate(np.ones(3, dtype=bool))


def test_an_evaluator_survives_pickling():
    evaluator = pickle.loads(pickle.dumps(evaluator_for(load_network("fig1"))))
    assert evaluator.evaluate(np.ones(2, dtype=bool)) == (9, 1, 16)


def test_the_benchmark_prints_its_ratio_as_json():
    result = CliRunner().invoke(main, ["--network", "fig1", "--chromosomes", "2", "--rounds", "1", "--json"])
    figures = json.loads(result.stdout)
    assert figures["ratio"] == figures["kernel_per_second"] / figures["networkx_per_second"]
