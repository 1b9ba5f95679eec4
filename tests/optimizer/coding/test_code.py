import pickle
from itertools import product
from random import Random

import numpy as np
import pytest

from optimizer.coding import gf256, mixing
from optimizer.coding.code import build_code
from optimizer.documents import front_document
from optimizer.model.evaluator import Evaluator
from optimizer.model.front import Front
from optimizer.model.indexed import index_network
from optimizer.model.plan import feeders, make_plan
from tests.ncm_ryu.relay.reference import multiply, rank
from tests.optimizer.decoding import assert_decodable
from tests.optimizer.networks import combination, layered_plan, network_of, network_under, path
from topologies import LinkId, NcmError, Request, load_network


def all_ones_plan(network):
    indexed = index_network(network, network.request)
    return indexed.plan(Evaluator(indexed).routes(np.ones(indexed.gene_count, dtype=bool)))


def has_xor_code(plan):
    """By trying every XOR code of rate 2, with a vector as two bits."""
    fed_by = feeders(plan)
    domains = [range(1, 2 ** (len(before) or 2)) for before in fed_by.values()]
    for choice in product(*domains):
        vectors = {}
        for (link, before), bits in zip(fed_by.items(), choice, strict=True):
            vectors[link] = 0 if before else bits
            for position, feeder in enumerate(before):
                vectors[link] ^= vectors[feeder] * (bits >> position & 1)
        if all(len({0, vectors[a[-1]], vectors[b[-1]]}) == 3 for a, b in plan.paths.values()):
            return True
    return False


def test_field_products_and_ranks_match_schoolbook_arithmetic():
    assert all(gf256.scale(a, b) == multiply(a, b) for a in range(256) for b in range(0, 256, 5))
    random = Random(0)
    for _ in range(200):
        rows = [[random.choice((0, 0, 1, 2, 142)) for _ in range(3)] for _ in range(3)]
        assert gf256.Span(int.from_bytes(bytes(row), "little") for row in rows).rank == rank(rows)


def test_the_butterfly_sends_a_and_b_and_their_xor():
    code = build_code(all_ones_plan(load_network("fig1")))
    assert [code.vectors[LinkId(*ends)] for ends in ("sA", "sB", "KV")] == [(1, 0), (0, 1), (1, 1)]
    assert code.coefficients == {LinkId("K", "V"): {LinkId("A", "K"): 1, LinkId("B", "K"): 1}}
    assert code.is_xor
    assert pickle.loads(pickle.dumps(code)) == code


@pytest.mark.parametrize(
    ("middles", "rate", "is_xor"), [(3, 1, True), (3, 2, True), (4, 2, False), (5, 4, True), (6, 3, False)]
)
def test_combination_networks_use_xor_exactly_where_it_is_enough(middles, rate, is_xor):
    plan = make_plan(*combination(middles, rate))
    code = build_code(plan)
    assert_decodable(plan, code)
    assert code.is_xor == is_xor


def test_xor_is_found_whenever_exhaustive_search_finds_it():
    plans = [layered_plan(seed, width=4, depth=3, receivers=9, rate=2) for seed in range(40)]
    plans += [layered_plan(seed, width=5, depth=1, receivers=8, rate=2) for seed in range(40)]
    small = [plan for plan in plans if plan.coding_links <= 3]
    verdicts = [has_xor_code(plan) for plan in small]
    assert [build_code(plan).is_xor for plan in small] == verdicts
    assert set(verdicts) == {True, False}


def test_fifty_receivers_decode_behind_hundreds_of_coding_links():
    plan = layered_plan(0, width=8, depth=10, receivers=50, rate=4)
    assert plan.coding_links > 300
    assert_decodable(plan, build_code(plan))


def test_hundreds_of_receivers_decode():
    plan = make_plan(*combination(16, 3))
    assert len(plan.paths) == 560
    assert_decodable(plan, build_code(plan))


def test_a_high_rate_sends_plain_datagrams():
    plan = all_ones_plan(network_of("s-t " * 40, Request("s", ("t",), 40)))
    assert sorted(build_code(plan).vectors.values(), reverse=True) == [tuple(row) for row in np.eye(40)]


@pytest.mark.parametrize(("count", "fits"), [(257, True), (258, False)])
def test_all_257_directions_of_a_plane_over_the_field_are_found(count, fits):
    streams = [mixing.Stream((), tuple((earlier,) for earlier in range(i))) for i in range(count)]
    assert bool(mixing.gf256_mixes(streams, 2)) == fits


def test_a_plan_with_no_code_fails_clearly(monkeypatch):
    monkeypatch.setattr(mixing, "_RANDOM_TRIES", 0)
    with pytest.raises(NcmError, match=r"no code over GF\(2\^8\) that all 6 receivers can decode; split"):
        build_code(make_plan(*combination(4, 2)))


def test_the_code_does_not_depend_on_the_order_of_the_receivers():
    plan = layered_plan(1, width=5, depth=4, receivers=8, rate=3)
    reordered = make_plan(network_under(plan.paths), dict(reversed(plan.paths.items())))
    assert build_code(reordered) == build_code(plan)


def test_a_long_front_shares_its_effort_but_the_chosen_plan_gets_all():
    hard = layered_plan(10, width=16, depth=1, receivers=24, rate=3)
    assert_decodable(hard, build_code(hard, effort=0.04))
    fields = [plan["field"] for plan in front_document(Front((hard,) * 100), chosen=7)["plans"]]
    assert [number for number, field in enumerate(fields) if field == "GF(2)"] == [7]


def test_a_link_with_dozens_of_feeders_gets_an_xor():
    paths = {f"t{i}": [path(f"s m{i} k v t{i}"), path(f"s m{(i + 1) % 40} t{i}")] for i in range(40)}
    plan = make_plan(network_under(paths), paths)
    code = build_code(plan)
    assert_decodable(plan, code)
    assert code.is_xor
