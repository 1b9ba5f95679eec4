"""Seeded random networks for benchmarks and tests, with the costs and delays of the paper's section 5.1."""

from random import Random

from topologies.model import Link, Network, Request


def duplex(nodes: int, links: int, receivers: int, rate: int, seed: int) -> Network:
    """Make a full-duplex ring with random chords and a request. The first chords go to nodes that have none yet."""
    random = Random(seed)
    duplex_links = {frozenset((node, (node + 1) % nodes)) for node in range(nodes)}
    order = random.sample(range(nodes), nodes)
    while 2 * len(duplex_links) < links:
        duplex_links.add(frozenset((order.pop(), order.pop()) if len(order) > 1 else random.sample(range(nodes), 2)))
    ends = {pair for a, b in duplex_links for pair in ((a, b), (b, a))}
    request = Request("n0", tuple(f"n{node}" for node in random.sample(range(1, nodes), receivers)), rate)
    weights = Random(random.getrandbits(32))
    weighted = tuple(
        Link(f"n{tail}", f"n{head}", cost=weights.randint(5, 15), delay_ms=weights.randint(2, 10))
        for tail, head in sorted(ends)
    )
    return Network(f"duplex-{nodes}-{seed}", tuple(f"n{node}" for node in range(nodes)), weighted, request)
