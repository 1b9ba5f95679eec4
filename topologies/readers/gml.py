"""GML as the Topology Zoo, NetworkX, igraph, Gephi and yEd write it.

NetworkX's own reader refuses parallel links that are not declared, repeated labels and text that is not ASCII.
"""

import html
import re
from typing import Any

from topologies import limits
from topologies.default_request import NODE_FIELDS
from topologies.draft import Draft, Entry, read_flag
from topologies.errors import BadInput
from topologies.text import line_at
from topologies.wording import shown

_GAP = r"\s*+(?:#[^\n]*+\s*+)*+"
_STRING = r'"((?:[^"\\]++|\\"(?![ \t]*+(?:\n|\]))|\\)*+)"'  # \" is a quote, unless the value must end there.
_ITEM = re.compile(rf'{_GAP}(?:([^\W\d][\w.:-]*+){_GAP}(?:([^\s\[\]"]++)|{_STRING}|(\[))|(\])|(\Z)|(.))')
_BARE, _QUOTED, _OPEN, _CLOSE, _END = range(2, 7)
_ENTITY = re.compile(r"&#?\w{1,10};")


class _Block(dict[str, Any]):
    """A bracketed list of keys and values. A key that is repeated holds a list."""

    __slots__ = ("offset",)
    offset: int


def draft_gml(text: str, directed: bool) -> Draft:
    """Read GML. `directed` is used only to count the links against the limit before parsing."""
    nodes, links = (text.count(f"{key} [") + text.count(f"{key}\n") for key in ("node", "edge"))
    may_be_directed = directed or re.search(r"directed\s++(?!0)", text)
    limits.check_counts(nodes, links * (1 if may_be_directed else 2), elements=text.count("["))
    top = _parse(text)
    graphs = _blocks(top, "graph")
    if len(graphs) != 1:
        raise BadInput(f"the file has {len(graphs)} graphs; GML for one network has one 'graph [ … ]'")
    (graph,) = graphs

    def place(offset: int, attribute: str) -> str:
        return f"line {line_at(text, offset)}, {attribute}"

    def direction(block: _Block) -> bool | None:
        try:
            return read_flag(block.get("directed"), "directed")
        except BadInput as error:
            raise BadInput(place(block.offset, str(error))) from None

    node_blocks = _blocks(graph, "node")
    return Draft(
        [Entry(node.offset, node) for node in node_blocks],
        [Entry(link.offset, link, direction(link)) for link in _blocks(graph, "edge")],
        lambda offset, attribute: place(offset, f"the node's {attribute}"),
        lambda offset, attribute: place(offset, f"the edge's {attribute}"),
        direction(graph),
        _with_ids_for_labels(graph, node_blocks),
        nan_is_missing="igraph" in str(top.get("Creator")),
    )


def _parse(text: str) -> _Block:
    block = _Block()
    enclosing: list[_Block] = []
    for item in _ITEM.finditer(text):
        kind = item.lastindex
        value: str | _Block
        if kind == _BARE:
            value = item[_BARE]
        elif kind == _QUOTED:
            value = _ENTITY.sub(_character, item[_QUOTED].replace('\\"', '"'))
        elif kind == _OPEN:
            value = _Block()
            value.offset = item.start(1)
        elif kind == _CLOSE and enclosing:
            block = enclosing.pop()
            continue
        elif kind == _END:
            break
        else:
            raise _syntax_error(text, item.end() - 1)
        key = item[1].lower() if kind == _OPEN else item[1]
        if key not in block:
            block[key] = value
        elif isinstance(block[key], list):
            block[key].append(value)
        else:
            block[key] = [block[key], value]
        if isinstance(value, _Block):
            enclosing.append(block)
            limits.check_nesting(len(enclosing))
            block = value
    if enclosing:
        raise BadInput(f"the '[' at line {line_at(text, block.offset)} is never closed; is the file cut short?")
    return block


def _character(entity: re.Match[str]) -> str:
    return html.unescape(entity[0])


def _syntax_error(text: str, offset: int) -> BadInput:
    column = offset - text.rfind("\n", 0, offset)
    found = shown(text[offset : offset + 80].partition("\n")[0])
    return BadInput(
        f"not valid GML at line {line_at(text, offset)}, column {column}: expected a key and its value, "
        f"found {found}; check the quotes and brackets up to there"
    )


def _blocks(parent: _Block, key: str) -> list[_Block]:
    found = parent.pop(key, [])
    values = found if isinstance(found, list) else [found]
    for value in values:
        if not isinstance(value, _Block):
            raise BadInput(f"{key!r} should be followed by '[', not {shown(value)}")
    return values


def _with_ids_for_labels(graph: _Block, nodes: list[_Block]) -> dict[str, object]:
    """Replace the labels in the graph's request with ids. NetworkX renumbers nodes when it writes GML."""
    ids = {str(node.get("label")): node.get("id") for node in nodes}
    if len(ids) < len(nodes):
        ids = {}
    fields: dict[str, object] = dict(graph)
    for key in graph.keys() & NODE_FIELDS:
        values = graph[key] if isinstance(graph[key], list) else [graph[key]]
        values = [ids.get(str(value), value) for value in values if value not in ("_networkx_list_start", "[]")]
        fields[key] = values[0] if len(values) == 1 else values
    return fields
