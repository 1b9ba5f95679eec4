"""The native format: node-link JSON as NetworkX, topohub and d3 write it."""

from typing import Any

from topologies import limits
from topologies.assembly import assemble
from topologies.draft import Draft, Entry, read_flag
from topologies.errors import BadInput
from topologies.model import Network
from topologies.names import clean
from topologies.vocabulary import ENDS
from topologies.wording import shown

FORMAT = 1


def from_node_link(document: object, name: str) -> Network:
    """Make a network from a parsed JSON document. An undirected link becomes one link each way."""
    return assemble(draft_node_link(document), name)


def to_node_link(network: Network) -> dict[str, Any]:
    """Write a network as a directed node-link document, which `from_node_link` and NetworkX can read."""
    graph: dict[str, Any] = {"format": FORMAT, "name": network.name}
    if request := network.request:
        graph |= {
            "source": request.source,
            "receivers": list(request.receivers),
            "rate": request.rate,
            "unit": request.unit_mbps,
        }
        if request.forward_only:
            graph["forward_only"] = sorted(request.forward_only)
    elif network.terminals:
        graph |= {"source": network.terminals[0], "receivers": list(network.terminals[1])}
    nodes = [_node_document(network, node) for node in network.nodes]
    edges = [
        {
            "source": link.tail,
            "target": link.head,
            "key": link.key,
            "cost": link.cost,
            "delay": link.delay_ms,
            "capacity": link.capacity_mbps,
            "load": link.load_mbps,
        }
        | ({"loss": link.loss} if link.loss else {})
        for link in network.links
    ]
    return {"directed": True, "multigraph": True, "graph": graph, "nodes": nodes, "edges": edges}


def draft_node_link(document: object, directed: bool = False) -> Draft:
    """Read a parsed JSON document. `directed` says whether the user gave --directed."""
    if not isinstance(document, dict):
        raise BadInput("the network should be a JSON object with 'nodes' and 'edges'")
    top = {str(key).strip().lower(): value for key, value in document.items()}
    graph = _graph(top.get("graph"))
    if "edges" in top and "links" in top:
        raise BadInput("the network has both 'edges' and 'links'; keep one")
    links_key = "links" if "links" in top else "edges"
    nodes, links = _list(top, "nodes"), _list(top, links_key)
    limits.check_counts(nodes=len(nodes), links=len(links))
    nodes = _objects([node if isinstance(node, dict | list) else {"id": node} for node in nodes], "nodes")
    links = _objects(links, links_key)
    notes: list[str] = []
    nodes, links = _resolve_references(nodes, links, notes)
    stated = read_flag(top.get("directed"), "directed")
    if stated is None and not directed:
        notes.append("'directed' is missing, so links are undirected; for one-way links set it, or give --directed")
    return Draft(
        [Entry(*numbered) for numbered in enumerate(nodes)],
        [Entry(*numbered) for numbered in enumerate(links)],
        lambda position, attribute: f"nodes[{position}].{attribute}",
        lambda position, attribute: f"{links_key}[{position}].{clean(attribute)}",
        stated,
        graph,
        loss_may_be_foreign=True,
        notes=notes,
    )


def _node_document(network: Network, node: str) -> dict[str, object]:
    fields: dict[str, object] = {"id": node}
    if node in network.ids or node in network.labels:
        fields |= {"file_id": network.ids.get(node, node), "label": network.labels.get(node, node)}
    if node in network.coordinates:
        fields["pos"] = list(network.coordinates[node])
    return fields


def _graph(graph: object) -> dict[str, object]:
    if isinstance(graph, list):  # NetworkX 1 wrote pairs.
        graph = {str(pair[0]): pair[1] for pair in graph if isinstance(pair, list) and len(pair) == 2}
    if not isinstance(graph, dict | None):
        raise BadInput(f"graph should be a JSON object, not {shown(graph)}")
    match graph:
        case {"format": int(version) | float(version)} if version > FORMAT:
            raise BadInput(f"format {shown(version)} is newer than format {FORMAT}; upgrade ncm-ryu to read it")
    return graph or {}


def _list(top: dict[str, object], key: str) -> list[Any]:
    if key not in top:
        raise BadInput(f"{key} is missing; node-link JSON has the lists 'nodes' and 'edges' (or 'links')")
    if not isinstance(entries := top[key], list):
        raise BadInput(f"{key} should be a list, not {shown(entries)}")
    return entries


def _objects(entries: list[Any], key: str) -> list[dict[str, Any]]:
    for position, entry in enumerate(entries):
        if not isinstance(entry, dict):
            raise BadInput(f"{key}[{position}] should be a JSON object, not {shown(entry)}")
    return entries


def _resolve_references(
    nodes: list[dict[str, Any]], links: list[dict[str, Any]], notes: list[str]
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Make every link name its ends by id. d3 and NetworkX 1 may use a position, a name or a copy of the node."""
    ends = [link.get(end) for link in links for end in ENDS]
    if any(isinstance(end, dict) for end in ends):
        links = [
            link | {end: _identity(link[end]) for end in ENDS if isinstance(link.get(end), dict)} for link in links
        ]
        ends = [link.get(end) for link in links for end in ENDS]
    may_be_positions = bool(ends) and all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    if not any(key.strip().lower() == "id" for node in nodes for key in node):
        nodes = [node | {"id": number if may_be_positions else _identity(node)} for number, node in enumerate(nodes)]
    elif may_be_positions and all(isinstance(node.get("id"), str) and not node["id"].isdecimal() for node in nodes):
        notes.append("the ends of links are read as positions in 'nodes', from 0")
        links = [link | {end: nodes[link[end]]["id"] for end in ENDS} for link in links]
    return nodes, links


def _identity(node: dict[str, Any]) -> object:
    return node.get("id", node.get("name", node.get("label")))
