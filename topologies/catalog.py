"""The SNDlib and Topology Zoo networks that the topohub package holds."""

import json
import math
from importlib.resources import files
from typing import Any

from topologies.draft import Draft
from topologies.errors import BadInput
from topologies.geography import DRAWING_NOTE
from topologies.nodelink import draft_node_link
from topologies.requests import node_hint
from topologies.wording import shown

COLLECTIONS = ("sndlib", "topozoo")


def catalog_names(collection: str) -> list[str]:
    entries = (files("topohub") / "data" / collection).iterdir()
    return sorted(entry.name.removesuffix(".json") for entry in entries if entry.name.endswith(".json"))


def draft_catalog(collection: str, query: str) -> tuple[Draft, str]:
    """Return the draft and the proper name of a network. `query` is its name in any letter case."""
    names = catalog_names(collection)
    name = next((name for name in names if name.lower() == query.lower()), None)
    if name is None:
        hint = node_hint(names, query).replace("the nodes are", "it has")
        raise BadInput(f"topohub's {collection} has no network {shown(query)}; {hint}")
    # `topohub.get` would decode the file in the locale's encoding.
    document = json.loads((files("topohub") / "data" / collection / f"{name}.json").read_bytes())
    notes = _correct_sndlib(document) if collection == "sndlib" else []
    draft = draft_node_link(document)
    draft.notes += notes
    return draft, name


def _correct_sndlib(document: dict[str, Any]) -> list[str]:
    """Correct topohub's lengths and node ids in place, and return notes for the user."""
    nodes = {node["id"]: node for node in document["nodes"]}
    notes = []
    # Whole numbers are points of a drawing. topohub takes them for degrees, so its lengths mean nothing.
    if all(float(part).is_integer() for node in nodes.values() for part in node["pos"]):
        points = {node_id: node.pop("pos") for node_id, node in nodes.items()}
        for link in document["edges"]:
            link["dist"] = math.dist(points[link["source"]], points[link["target"]])
        notes.append(DRAWING_NOTE)
    # Where SNDlib numbers its nodes, topohub's own numbers would clash with those.
    if any(node["name"].isdecimal() for node in nodes.values()):
        for link in document["edges"]:
            link.update(source=nodes[link["source"]]["name"], target=nodes[link["target"]]["name"])
        for node in nodes.values():
            node["id"] = node["name"]
    return notes
