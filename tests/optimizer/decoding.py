"""Judges a code with the tests' own arithmetic."""

from functools import cache, reduce
from itertools import pairwise
from operator import xor

from tests.ncm_ryu.relay.reference import multiply, rank


def assert_decodable(plan, code):
    before = {}
    for paths in plan.paths.values():
        assert rank(code.vectors[path[-1]] for path in paths) == plan.rate
        for path in paths:
            for feeder, link in pairwise(path):
                before.setdefault(link, set()).add(feeder)
    assert set(code.coefficients) == {link for link, feeders in before.items() if len(feeders) > 1}
    for link, feeders in before.items():
        factors = code.coefficients.get(link) or dict.fromkeys(feeders, 1)
        assert set(factors) == feeders
        terms = [[multiply(x, factor) for x in code.vectors[feeder]] for feeder, factor in factors.items()]
        assert code.vectors[link] == tuple(reduce(xor, column) for column in zip(*terms, strict=True))
        assert any(code.vectors[link])


def ranks_after(plan, code, cut):
    return set(rank_at_each(plan, code, cut).values())


def rank_at_each(plan, code, cut):
    """Each receiver's rank when these links carry nothing and every other link goes on as before."""
    before = {link: feeder for own in plan.paths.values() for path in own for feeder, link in pairwise(path)}

    @cache
    def carried(link):
        if link in cut:
            return (0,) * plan.rate
        if link not in before:
            return code.vectors[link]
        factors = code.coefficients.get(link) or {before[link]: 1}
        terms = [[multiply(x, factor) for x in carried(feeder)] for feeder, factor in factors.items()]
        return tuple(reduce(xor, column) for column in zip(*terms, strict=True))

    return {receiver: rank([carried(path[-1]) for path in own]) for receiver, own in plan.paths.items()}


def assert_protected(plan, code):
    assert_decodable(plan, code)
    for link in code.vectors:
        backs = [back for back in code.vectors if back[:2] == link[1::-1]]
        for cut in ({link}, *({link, back} for back in backs)):
            assert ranks_after(plan, code, cut) == {plan.rate}, cut
