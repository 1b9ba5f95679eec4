"""Networks for the optimizer's tests."""

from collections import Counter
from itertools import combinations, pairwise
from pathlib import Path
from random import Random

from hypothesis import strategies as st

from optimizer.model.plan import make_plan
from topologies import Link, LinkId, Network, Request

INSTANCES = sorted(p for p in (Path(__file__).parents[1] / "instances").glob("*.json") if p.suffixes == [".json"])


def network_of(ends, request=None, **attributes):
    """`ends` is a list of pairs, or text such as "s-a a-t". Repeated pairs become parallel links."""
    pairs = [word.split("-") for word in ends.split()] if isinstance(ends, str) else ends
    keys, links = Counter(), []
    for tail, head in pairs:
        links.append(Link(tail, head, keys[tail, head], **attributes))
        keys[tail, head] += 1
    return Network("test", tuple(dict.fromkeys(node for pair in pairs for node in pair)), tuple(links), request)


def path(text):
    return tuple(LinkId(*pair) for pair in pairwise(text.split()))


def ring():
    """Each receiver alone gets rate 2, but only by going three quarters of the way round the ring."""
    return network_of("s-p s-q p-a q-c a-b b-c c-d d-a d-x q-x b-y p-y", Request("s", ("x", "y"), 2))


def combination(middles, rate):
    """A receiver for every `rate` of the middle nodes, as a network and its only paths."""
    groups = {"t" + "_".join(map(str, group)): group for group in combinations(range(middles), rate)}
    paths = {receiver: [path(f"s m{i} {receiver}") for i in group] for receiver, group in groups.items()}
    return network_under(paths), paths


def network_under(paths):
    return network_of(sorted({link[:2] for own in paths.values() for route in own for link in route}))


def random_network(seed, acyclic=False):
    """With parallel links, full links, zero weights and, unless `acyclic`, cycles and forward-only nodes."""
    random = Random(seed)
    nodes = [f"n{i}" for i in range(random.randint(3, 14))]
    links, keys = [], Counter()
    for position, head in enumerate(nodes):
        tails = nodes[:position] if acyclic else [node for node in nodes if node != head]
        for _ in range(random.randint(2, 3) if tails else 0):
            tail = nodes[0] if 0 < position < 3 and random.random() < 0.6 else random.choice(tails)
            cost, delay_ms, load = random.randint(0, 9), random.randint(0, 30) / 10, random.randint(0, 1010)
            links.append(Link(tail, head, keys[tail, head], cost, delay_ms, load_mbps=load))
            keys[tail, head] += 1
    receivers = tuple(random.sample(nodes[1:], random.randint(len(nodes) // 2, len(nodes) - 1)))
    forward_only = frozenset() if acyclic else frozenset(random.sample(nodes, random.randint(0, 2)))
    request = Request("n0", receivers, random.choice((1, 2, 2, 2, 3)), forward_only=forward_only)
    return Network("random", tuple(nodes), tuple(links), request)


def random_ring(seed):
    """Receivers that each need a stretch of a one-way ring, so that paths often close a feeder cycle."""
    random = Random(seed)
    size, receivers = random.randint(4, 8), tuple(f"t{i}" for i in range(random.randint(2, 5)))
    ends = [("s", "p"), ("s", "q"), ("p", "r0"), ("q", f"r{size // 2}")]
    ends += [(f"r{i}", f"r{(i + 1) % size}") for i in range(size)]
    for receiver in receivers:
        ends += [(random.choice("pq"), receiver), (f"r{random.randrange(size)}", receiver)]
    return network_of(ends, Request("s", receivers, 2))


def small_networks(acyclic=False):
    return st.builds(random_network, st.integers(0, 2**32), st.just(acyclic))


def layered_plan(seed, width, depth, receivers, rate):
    """Random disjoint paths through complete layers, which cross often and so need much coding."""
    random, paths = Random(seed), {}
    for receiver in (f"t{i}" for i in range(receivers)):
        layers = [[f"n{layer}_{i}" for i in random.sample(range(width), rate)] for layer in range(depth)]
        paths[receiver] = [path(f"s {' '.join(nodes)} {receiver}") for nodes in zip(*layers, strict=True)]
    return make_plan(network_under(paths), paths)
