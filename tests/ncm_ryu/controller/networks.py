"""Small networks for the controller's tests."""

from pathlib import Path

from topologies import Link, Network, Request, load_network


def instance(name):
    return load_network(str(Path(__file__).parents[2] / "instances" / f"{name}.json"))


def duplex(pairs, source=None, receivers=(), rate=1):
    """`pairs` like "ab bc ab": nodes of one letter, and a cable for each pair."""
    links, seen = [], []
    for a, b in pairs.split():
        key = seen.count({a, b})
        seen.append({a, b})
        links += [Link(a, b, key), Link(b, a, key)]
    nodes = tuple(dict.fromkeys(pairs.replace(" ", "")))
    return Network("test", nodes, tuple(links), source and Request(source, tuple(receivers), rate))
