import re
from dataclasses import replace

import pytest
from hypothesis import given, settings

from optimizer.model.indexed import index_network
from optimizer.model.rates import best_rate, check_rate
from tests.optimizer.networks import small_networks
from topologies import Infeasible, Link, Network, Request

WAIST = [Link(*ends, key) for ends in ("sa", "bt") for key in range(3)] + [Link("a", "b"), Link("b", "a")]


def explanation(network, request):
    with pytest.raises(Infeasible) as caught:
        check_rate(index_network(network, request))
    return str(caught.value)


def explain(links, rate):
    return explanation(Network("net", tuple("sabt"), tuple(links)), Request("s", ("a", "t"), rate))


def test_the_receiver_its_best_rate_and_the_limiting_cut_are_named():
    assert "receiver t can get rate 1 from s, not 2; the limiting cut is a→b; ask for rate 1" in explain(WAIST, 2)


def test_full_links_are_named_only_if_they_would_cross_the_cut():
    assert "a→b#1 would cross the cut" in explain([*WAIST, Link("a", "b", 1, load_mbps=995)], 2)
    assert "capacity" not in explain([*WAIST, Link("s", "a", 3, load_mbps=995)], 2)


def test_a_receiver_that_is_cut_off_has_no_cut_to_name():
    assert "no link enters the 2 nodes that can reach t" in explain(WAIST[:6], 1)


@settings(max_examples=100)
@given(small_networks())
def test_the_cut_has_as_many_links_as_the_rate_and_cuts_the_receiver_off(network):
    best = best_rate(network, network.request)
    message = explanation(network, replace(network.request, rate=best + 1))
    cut = re.findall(r"\w+→[\w#]+", "".join(re.findall("limiting cut is [^;]*", message)))
    assert len(cut) == best
    rest = replace(network, links=tuple(link for link in network.links if str(link.id) not in cut))
    assert best_rate(rest, replace(network.request, receivers=(message.split()[1],))) == 0
