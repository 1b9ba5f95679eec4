"""GraphML as the Topology Zoo, NetworkX, igraph, Gephi and yEd write it."""

from topologies import limits
from topologies.draft import Draft, Entry, UnknownFormat, read_flag
from topologies.errors import BadInput
from topologies.names import clean
from topologies.readers.xmlfile import XmlReader
from topologies.speeds import speed_attribute
from topologies.vocabulary import parse_attribute
from topologies.wording import shown

_OWNERS = ("graph", "node", "edge")
_DRAWN_LABELS = ("NodeLabel", "Label.Text")  # yEd's
_MAX_DEFAULTS = 1000


def draft_graphml(text: str) -> Draft:
    """Read GraphML, after checking its size against the limits."""
    undirected = '"undirected"' in text and '"directed"' not in text and "directed=" not in text
    links = text.count("<edge ") * (2 if undirected else 1)
    limits.check_counts(text.count("<node "), links)
    reader = _Reader()
    reader.parse(text)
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


class _Reader(XmlReader):
    """Collects nodes and links. Those of nested graphs, such as yEd's groups, join the outer one."""

    def __init__(self) -> None:
        super().__init__()
        self.nodes: list[Entry] = []
        self.links: list[Entry] = []
        self.graph: dict[str, object] | None = None
        self.directed: bool | None = None
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, object]] = {owner: {} for owner in _OWNERS}
        self._key: dict[str, str] = {}
        self._owners: list[tuple[dict[str, object], dict[str, str]]] = []
        self._directions: list[bool | None] = []
        self._value_depth = 0
        self._value_name = ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._value_depth or tag in _DRAWN_LABELS:
            self.text.clear()
        if self._value_depth:
            return
        if len(self.tags) == 1 and tag != "graphml":
            raise UnknownFormat(f"line {self.line}: the XML is {shown(tag)}, not GraphML or an SNDlib network")
        if tag in ("data", "default"):
            key = attributes.get("key", "") if tag == "data" else self._key.get("id", "")
            self._value_depth, self._value_name = len(self.tags), self._names.get(key, key)
        elif tag in _OWNERS:
            self._open(tag, attributes)
        elif tag == "key":
            self._key = attributes
            self._names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        elif tag == "hyperedge":
            self.refuse("a hyperedge is not a link; replace it with a node and its links")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        fields = dict(self._defaults[tag])
        line = self.line
        if tag == "graph":
            directed = read_flag(attributes.get("edgedefault"), f"line {line}, edgedefault")
            if not self._directions:
                if self.graph is not None:
                    self.refuse("the file has a second graph; keep one")
                self.graph, self.directed = fields, directed
            self._directions.append(directed)
        elif not self._directions:
            self.refuse(f"<{tag}> is outside <graph>; move it inside")
        elif tag == "node":
            self.nodes.append(Entry(line, fields))
        elif "directed" in attributes:
            self.links.append(Entry(line, fields, read_flag(attributes["directed"], f"line {line}, directed")))
        else:
            self.links.append(Entry(line, fields, self._directions[-1]))
        self._owners.append((fields, attributes))

    def end(self, tag: str) -> None:
        if len(self.tags) + 1 == self._value_depth:
            self._value_depth = 0
            self._keep(tag, "".join(self.text))
        elif self._value_depth:
            if tag in _DRAWN_LABELS and self._owners and (label := "".join(self.text).strip()):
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
            if self.tags[-1] in _OWNERS:
                self._owners[-1][0][self._value_name] = value
        elif value.strip():
            for owner, defaults in self._defaults.items():
                if self._key.get("for", "all") in (owner, "all") and (
                    owner != "edge" or parse_attribute(self._value_name) or speed_attribute(self._value_name)
                ):
                    defaults[self._value_name] = value
                    if len(defaults) > _MAX_DEFAULTS:
                        self.refuse(f"more keys have a default than the limit of {_MAX_DEFAULTS}; remove some")
