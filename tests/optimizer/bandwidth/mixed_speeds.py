"""Seeded random networks of mixed speeds, and a judge of allocations that shares no code with the planner."""

import random
from collections import Counter
from itertools import pairwise

import networkx as nx

from optimizer.bandwidth import Demand
from optimizer.bandwidth.overhead import PLAIN_EFFICIENCY, relay_efficiency
from optimizer.coding.code import build_code
from optimizer.model.plan import feeders
from topologies import Link, Network

SHAPES = ("duplex", "loaded", "one-way", "acyclic", "layered")
SPEEDS = ((10, 34, 45, 100, 155), range(10, 156), (1.544, 44.736, 155.52, 622.08, 2488.32, 9953.28))


def network_of(*links):
    """A network of (tail, head, capacity) or (tail, head, capacity, cost)."""
    made = tuple(Link(tail, head, 0, *cost, capacity_mbps=mbps) for tail, head, mbps, *cost in links)
    return Network("test", tuple(dict.fromkeys(node for link in links for node in link[:2])), made)


def mixed_network(seed):
    """A network, and a demand for the most to 2 to 20 receivers. Seeds take the shapes and the speeds in turn."""
    rng, shape, speeds = random.Random(seed), SHAPES[seed % 5], SPEEDS[seed % 3]
    count = rng.randint(2, 20)
    size = count + rng.randint(6, 25)
    receivers = rng.sample(range(1, size), count) if shape in SHAPES[:3] else range(size - count, size)
    links = []
    for tail, head in _pairs(rng, shape, size, count):
        mbps, cost, delay_ms = rng.choice(speeds), rng.randint(1, 10), rng.randint(1, 10)
        for ends in [(tail, head), (head, tail)][: 2 if shape in SHAPES[:2] else 1]:
            load = rng.uniform(0, 0.8) * mbps if shape == "loaded" else 0
            links.append(Link(*map(str, ends), 0, cost, delay_ms, mbps, load))
    network = Network(f"{shape}-{seed}", tuple(map(str, range(size))), tuple(links))
    return network, Demand("0", tuple(map(str, receivers)), None)


def tight_network(seed):
    """Two layers in which every receiver has the same max-flow, and needs all that its links can carry."""
    rng = random.Random(seed)
    speeds = [rng.choice(SPEEDS[seed % 3]) for _ in range(rng.randint(6, 12))]
    bound = sum(speeds) * rng.uniform(0.3, 0.6)
    links = [("s", f"m{middle}", mbps) for middle, mbps in enumerate(speeds)]
    receivers = tuple(f"t{number}" for number in range(rng.randint(8, 20)))
    for receiver in receivers:
        left = bound
        for middle in rng.sample(range(len(speeds)), len(speeds)):
            if left > 1e-6:
                links.append((f"m{middle}", receiver, min(left, speeds[middle])))
                left -= speeds[middle]
    return network_of(*links), Demand("s", receivers, None)


def _pairs(rng, shape, size, receivers):
    degree = rng.randint(2, 4)
    if shape == "layered":  # Few middle nodes feed many receivers, which is where coding gains.
        middle = min(size - receivers - 1, rng.randint(degree + 1, 8))
        pairs = [(0, node) for node in range(1, middle + 1)]
        ends = range(size - receivers, size)
        return pairs + [(tail, node) for node in ends for tail in rng.sample(range(1, middle + 1), degree)]
    if shape == "acyclic":
        inner = size - receivers
        return [(t, node) for node in range(1, size) for t in rng.sample(range(min(node, inner)), min(node, degree))]
    pairs = {(node, (node + 1) % size) for node in range(size)}
    for node in range(size):
        for other in rng.sample(range(size), degree if shape == "one-way" else degree - 1):
            if other != node and (shape == "one-way" or (node, other) not in pairs):
                pairs.add((other, node))
    return sorted(pairs)


def max_flow_bound(network, demand):
    graph = nx.DiGraph()
    for link in network.links:
        earlier = graph.get_edge_data(link.tail, link.head, {"capacity": 0})["capacity"]
        graph.add_edge(link.tail, link.head, capacity=earlier + link.capacity_mbps - link.load_mbps)
    return min(nx.maximum_flow_value(graph, demand.source, receiver) for receiver in demand.receivers)


def check_allocation(network, demand, allocation):
    """Assert that the shares fit, can be installed, and carry what the allocation says."""
    links = {link.id: link for link in network.links}
    assert not links.keys() & allocation.copies.keys()
    assert all(copy[:2] == real[:2] for copy, real in allocation.copies.items())
    assert 1 <= len(allocation.shares) <= 64
    assert (allocation.shares[0].plan in allocation.front) == (len(allocation.shares) == 1) == bool(allocation.front)
    options = [[(share.plan, share.unit_mbps) for share in allocation.shares]]
    options += [[(plan, allocation.shares[0].unit_mbps)] for plan in allocation.front]
    for shares in options:
        loads, carried = Counter(), 0
        for plan, unit_mbps in shares:
            for link in _checked_links(demand, plan, allocation.copies):
                loads[link] += unit_mbps
            efficiency = PLAIN_EFFICIENCY if allocation.plain else relay_efficiency(plan.rate, demand.needs_relays)
            carried += plan.rate * unit_mbps * efficiency
        assert all(links[link].has_room(mbps * (1 - 1e-11)) for link, mbps in loads.items())
        assert carried >= allocation.mbps * (1 - 1e-8)
    for share in allocation.shares:
        build_code(share.plan, effort=0.05)
    if allocation.plain:
        (share,) = allocation.shares
        assert (share.plan.rate, share.plan.coding_links, share.plan.protect) == (1, 0, 0)


def _checked_links(demand, plan, copies):
    """Check one plan, and return the real link of each of its units."""
    assert plan.rate <= 16
    assert set(plan.paths) == set(demand.receivers)
    for receiver, own in plan.paths.items():
        taken = [copies.get(link, link) if plan.protect else link for path in own for link in path]
        assert len(own) == plan.rate + plan.protect
        assert len(taken) == len(set(taken))
        for path in own:
            assert (path[0].tail, path[-1].head) == (demand.source, receiver)
            assert all(before.head == after.tail for before, after in pairwise(path))
    stream = {}
    for link, inputs in feeders(plan).items():
        stream[link] = stream[inputs[0]] if len(inputs) == 1 else link
        assert len(inputs) < 2 or link.tail not in demand.forward_only
    crossings = [(start, copies.get(link, link)) for link, start in stream.items()]
    assert len(crossings) == len(set(crossings))
    return [real for _, real in crossings]
