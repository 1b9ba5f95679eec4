"""The JSON files of MiniEdit, Mininet's editor. Hosts and switches are nodes, and controllers are not."""

from typing import Any, TypeGuard

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.names import clean
from topologies.wording import shown

_AMOUNTS = {"bw": "capacity", "loss": "loss (%)"}


def is_miniedit(document: object) -> TypeGuard[dict[str, Any]]:
    keys = {key.strip().lower() for key in document} if isinstance(document, dict) else set()
    return keys >= {"hosts", "switches"} and "nodes" not in keys


def draft_miniedit(document: dict[str, Any]) -> Draft:
    """Read a parsed file. Its amounts are those of Mininet's TCLink: Mbit/s, percent, and a time as tc reads it."""
    nodes: list[Entry] = []
    for key in ("hosts", "switches"):
        for entry in _entries(document, key):
            # The first version of the format has numbers in place of names.
            name = entry["opts"].get("hostname") or (f"{key[0]}{entry['number']}" if "number" in entry else None)
            nodes.append(Entry(len(nodes), {"id": name}))
    links = []
    for position, entry in enumerate(_entries(document, "links")):
        options = entry["opts"]
        fields = {name: options.get(key) for key, name in _AMOUNTS.items()}
        fields["delay (µs)"] = options.get("delay")
        links.append(Entry(position, fields | {"source": entry.get("src"), "target": entry.get("dest")}))
    notes = []
    if any(str(link.fields["delay (µs)"]).replace(".", "").strip("0 ").isdecimal() for link in links):
        notes.append("a delay with no unit is in µs, as Mininet takes it; write 5ms for milliseconds")
    return Draft(
        nodes,
        links,
        lambda position, _: f"host or switch {position + 1}",
        lambda position, attribute: f"links[{position}], {clean(attribute)}",
        directed=False,
        notes=notes,
    )


def _entries(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = _plain_keys(document).get(key)
    if not isinstance(entries, list):
        raise BadInput(f"{key} should be a list, not {shown(entries)}")
    limits.check_counts(nodes=0 if key == "links" else len(entries), links=len(entries))
    plain = []
    for position, entry in enumerate(entries):
        fields = _plain_keys(entry) if isinstance(entry, dict) else None
        if fields is None or not isinstance(options := fields.get("opts") or {}, dict):
            raise BadInput(f"{key}[{position}] and its opts should be JSON objects, not {shown(entry)}")
        plain.append(fields | {"opts": _plain_keys(options)})
    return plain


def _plain_keys(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in fields.items()}
