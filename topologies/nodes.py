"""The nodes of a draft: their ids, names and coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass

from topologies import limits
from topologies.draft import BadValue, Draft
from topologies.errors import BadInput
from topologies.geography import Point, read_coordinates
from topologies.names import read_name, unique_names
from topologies.wording import counted, listed, shown


@dataclass(frozen=True)
class Nodes:
    """The nodes of a draft. `ids`, `labels` and `coordinates` become the fields of `Network` with those names."""

    names: dict[str, str]
    """Maps the ids that the file's links use to node names."""
    ids: dict[str, str]
    labels: dict[str, str]
    coordinates: dict[str, Point]


def read_nodes(draft: Draft) -> Nodes:
    """Read the declared nodes, and give each a unique name."""
    entries = draft.nodes or ()
    limits.check_counts(nodes=len(entries))
    attributes: dict[str, Mapping[str, object]] = {}
    labels: dict[str, str] = {}
    file_ids: dict[str, str] = {}
    for position, raw, _ in entries:
        fields = {key.strip().lower(): value for key, value in raw.items()} | dict(raw)
        try:
            node_id = read_name(fields.get("id"))
            if not node_id:
                raise BadValue("the node has no id; give it one")
            if node_id in labels:
                raise BadValue(f"node {shown(node_id)} is listed twice; give each node its own id")
            if file_id := read_name(fields.get("file_id")):
                file_ids[node_id] = file_id
        except BadValue as error:
            raise error.at(draft.node_place(position, "id")) from None
        attributes[node_id], labels[node_id] = fields, _label(fields)

    # A node with a `file_id` was written by us, and its id is already its name.
    names = unique_names({node_id: "" if node_id in file_ids else label for node_id, label in labels.items()})
    ids = {name: file_ids.get(node_id, node_id) for node_id, name in names.items()}
    if len(set(ids.values())) < len(ids):
        raise BadInput("two nodes have the same file_id; give each its own, or remove the attribute")
    unused = {names[node_id]: label for node_id, label in labels.items() if label not in ("", names[node_id])}
    if renamed := [name for name in unused if name not in file_ids]:
        draft.notes.append(
            f"a label that is repeated or is another node's id becomes LABEL@ID at "
            f"{counted(len(renamed), 'node')}: {listed(renamed)}"
        )
    coordinates = read_coordinates(((names[node_id], fields) for node_id, fields in attributes.items()), draft.notes)
    return Nodes(names, {name: node_id for name, node_id in ids.items() if name != node_id}, unused, coordinates)


def _label(fields: Mapping[str, object]) -> str:
    """Return a node's label or name. Labels are optional, so an unusable one is ignored and not an error."""
    for key in ("label", "name"):
        value = fields.get(key)
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            text = value[: limits.MAX_NAME_LENGTH // 2] if isinstance(value, str) else value
            try:
                if label := read_name(text):
                    return label
            except BadValue:
                continue
    return ""
