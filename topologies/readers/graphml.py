"""GraphML as the Topology Zoo, NetworkX, igraph, Gephi and yEd write it.

It is parsed as a stream with expat, which lets us refuse entities and deep nesting before any work is done.
"""

import re
from typing import NoReturn
from xml.parsers import expat

from topologies import limits
from topologies.draft import Draft, Entry, read_flag
from topologies.errors import BadInput
from topologies.names import clean
from topologies.vocabulary import parse_attribute
from topologies.wording import shown

_DECLARATION = re.compile(r"\A\s*+<\?xml[^>]*>")
_OWNERS = ("graph", "node", "edge")
_DRAWN_LABELS = ("NodeLabel", "Label.Text")  # yEd's
_MAX_DEFAULTS = 1000


def draft_graphml(text: str) -> Draft:
    """Read GraphML, after checking its size against the limits."""
    undirected = '"undirected"' in text and '"directed"' not in text and "directed=" not in text
    links = text.count("<edge ") * (2 if undirected else 1)
    limits.check_counts(text.count("<node "), links, elements=text.count("<") - text.count("</"))
    reader = _Reader()
    # The text is decoded already, and a declaration after blank lines would be an error.
    reader.parse(_DECLARATION.sub(lambda declaration: "\n" * declaration[0].count("\n"), text))
    if reader.graph is None:
        raise BadInput("the GraphML has no <graph>; export the network again")
    return Draft(
        reader.nodes,
        reader.links,
        lambda line, attribute: f"line {line}, the node's {attribute}",
        lambda line, attribute: f"line {line}, the edge's {clean(attribute)}",
        reader.directed,
        reader.graph,
        nan_is_missing="Created by igraph" in text[:2000],
    )


class _Reader:
    """Collects nodes and links. Those of nested graphs, such as yEd's groups, join the outer one."""

    def __init__(self) -> None:
        self.nodes: list[Entry] = []
        self.links: list[Entry] = []
        self.graph: dict[str, object] | None = None
        self.directed: bool | None = None
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, object]] = {owner: {} for owner in _OWNERS}
        self._key: dict[str, str] = {}
        self._tags: list[str] = []
        self._owners: list[tuple[dict[str, object], dict[str, str]]] = []
        self._directions: list[bool | None] = []
        self._value_depth = 0
        self._value_name = ""
        self._text: list[str] = []
        self._parser = expat.ParserCreate()

    def parse(self, text: str) -> None:
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = self._refuse_entity
        try:
            parser.Parse(text.encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            where = f"line {error.lineno}, column {error.offset + 1}"
            raise BadInput(f"not valid XML at {where}: {expat.ErrorString(error.code)}") from None

    def _refuse(self, problem: str) -> NoReturn:
        raise BadInput(f"line {self._parser.CurrentLineNumber}: {problem}")

    def _refuse_entity(self, *_: object) -> None:
        self._refuse("XML entities and other definitions are never expanded; remove the DOCTYPE and write them out")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        self._tags.append(tag)
        limits.check_nesting(len(self._tags))
        if not self._value_depth or tag in _DRAWN_LABELS:
            self._text.clear()
        if self._value_depth:
            return
        if len(self._tags) == 1 and tag != "graphml":
            self._refuse(f"the XML is {shown(tag)}, not GraphML; export the network as GraphML, GML, JSON or CSV")
        if tag in ("data", "default"):
            key = attributes.get("key", "") if tag == "data" else self._key.get("id", "")
            self._value_depth, self._value_name = len(self._tags), self._names.get(key, key)
        elif tag in _OWNERS:
            self._open(tag, attributes)
        elif tag == "key":
            self._key = attributes
            self._names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        elif tag == "hyperedge":
            self._refuse("a hyperedge is not a link; replace it with a node and its links")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        fields = dict(self._defaults[tag])
        line = self._parser.CurrentLineNumber
        if tag == "graph":
            directed = read_flag(attributes.get("edgedefault"), f"line {line}, edgedefault")
            if not self._directions:
                if self.graph is not None:
                    self._refuse("the file has a second graph; keep one")
                self.graph, self.directed = fields, directed
            self._directions.append(directed)
        elif not self._directions:
            self._refuse(f"<{tag}> is outside <graph>; move it inside")
        elif tag == "node":
            self.nodes.append(Entry(line, fields))
        elif "directed" in attributes:
            self.links.append(Entry(line, fields, read_flag(attributes["directed"], f"line {line}, directed")))
        else:
            self.links.append(Entry(line, fields, self._directions[-1]))
        self._owners.append((fields, attributes))

    def _end(self, _: str) -> None:
        depth, tag = len(self._tags), self._tags.pop()
        if depth == self._value_depth:
            self._value_depth = 0
            self._keep(tag, "".join(self._text))
        elif self._value_depth:
            if tag in _DRAWN_LABELS and self._owners and (label := "".join(self._text).strip()):
                self._owners[-1][0].setdefault("label", label)
        elif tag in _OWNERS:
            fields, attributes = self._owners.pop()
            if tag == "graph":
                self._directions.pop()
            else:
                # Data may have these names too, as the Zoo's `id` has.
                for name in ("id",) if tag == "node" else ("source", "target"):
                    fields[name] = attributes.get(name)

    def _keep(self, tag: str, value: str) -> None:
        if tag == "data":
            if self._tags[-1] in _OWNERS:
                self._owners[-1][0][self._value_name] = value
        elif value.strip():
            for owner, defaults in self._defaults.items():
                if self._key.get("for", "all") in (owner, "all") and (
                    owner != "edge" or parse_attribute(self._value_name)
                ):
                    defaults[self._value_name] = value
                    if len(defaults) > _MAX_DEFAULTS:
                        self._refuse(f"more keys have a default than the limit of {_MAX_DEFAULTS}; remove some")
