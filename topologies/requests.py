"""Finds the nodes that users name, and checks that a request makes sense on a network."""

import math
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from topologies.errors import BadInput
from topologies.model import Network, Protection, Request
from topologies.names import clean
from topologies.wording import listed, shown


def fill_request(
    network: Network,
    source: str | None,
    receivers: Iterable[str] | None,
    rate: int | None,
    unit_mbps: float | None,
    protect: Protection = 0,
) -> Request | None:
    """Make a request from the given values, taking those that are None from the network's own request.

    Returns None if the source or the receivers are still unknown. If neither gives a rate it is 1, and callers then
    replace it with the best rate.
    """
    own = network.request or Request(*(network.terminals or ("", ())), rate=1)
    if not own.source and (source is None or receivers is None):
        return None
    return replace(
        own,
        source=own.source if source is None else source,
        receivers=own.receivers if receivers is None else tuple(receivers),
        rate=own.rate if rate is None else rate,
        unit_mbps=own.unit_mbps if unit_mbps is None else unit_mbps,
        protect=protect,
    )


def protection(protect: int, protect_nodes: bool) -> Protection:
    """Combine the two fields by which users ask for protection. Protecting nodes includes protecting links."""
    return "node" if protect_nodes and protect in (0, 1) else protect


def protection_fields(protect: Protection) -> dict[str, Any]:
    """The fields `protect` and `protect_nodes` that ask for this protection."""
    return {"protect": int(bool(protect)), "protect_nodes": protect == "node"}


def check_request(network: Network, request: Request) -> None:
    """Raise BadInput for a malformed request. This does not check whether the network can serve it."""
    nodes = set(network.nodes)
    check_node(nodes, request.source, "source")
    if not request.receivers:
        raise BadInput("the request has no receivers; name at least one")
    for receiver, count in Counter(request.receivers).items():
        check_node(nodes, receiver, "receiver")
        if count > 1:
            raise BadInput(f"receiver {receiver!r} is named twice; name it once")
    if request.source in request.receivers:
        raise BadInput(f"{request.source!r} is the source; remove it from the receivers")
    if request.rate < 1:
        raise BadInput(f"the rate must be at least 1 unit flow, not {request.rate}")
    if request.protect not in (0, 1, "node"):
        raise BadInput(f"protect must be 0, or 1 to survive the loss of one link, not {shown(request.protect)}")
    if not 0 < request.unit_mbps < math.inf:
        raise BadInput(f"the unit flow must be a positive number of Mbit/s, not {request.unit_mbps:g}")


def find_node(network: Network, text: str, role: str) -> str:
    """Find the node that has this name, or else this id, or else this label. Raises BadInput with suggestions.

    >>> from topologies import load_network
    >>> find_node(load_network("topozoo/Abilene"), "1", "source")
    'Chicago'
    """
    for spelling in (text, name := clean(text)):
        if spelling in network.nodes:
            return spelling
    for aliases in (network.ids, network.labels):
        match [node for node, alias in aliases.items() if alias == name]:
            case [node]:
                return node
            case [_, *_] as nodes:
                candidates = listed([f"{node!r} (id {network.ids.get(node, node)})" for node in nodes], 20)
                raise BadInput(f"{role} {name!r} is ambiguous; give the name or id of one of {candidates}")
    raise BadInput(f"{role} {shown(text)} is not a node; {node_hint(network.nodes, name, network.labels)}")


def node_hint(nodes: Collection[str], name: str, labels: Mapping[str, str] | None = None) -> str:
    """Suggest the nodes that a wrong name most likely means, as the end of an error message."""
    by_spelling: dict[str, list[str]] = {}
    for node in nodes:
        by_spelling.setdefault(_folded((labels or {}).get(node, node)), []).append(node)
    query = _folded(name)
    if query in by_spelling:
        close = [query]
    else:
        close = get_close_matches(query, by_spelling)
        close += [spelling for spelling in by_spelling if len(query) > 2 and query in spelling]
    if likely := [node for spelling in dict.fromkeys(close) for node in by_spelling[spelling]]:
        return f"did you mean {' or '.join(map(repr, likely[:8]))}?"
    return f"the nodes are {listed(sorted(nodes), 10)}" if nodes else "there are no nodes"


def check_node(nodes: Collection[str], name: str, role: str) -> None:
    """Raise BadInput, with the likeliest names, unless `name` is one of the nodes."""
    if name not in nodes:
        raise BadInput(f"{role} {name!r} is not a node; {node_hint(nodes, name)}")


def _folded(name: str) -> str:
    """Remove case and accents from a name."""
    if name.isascii():
        return name.lower()
    return "".join(char for char in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(char))
