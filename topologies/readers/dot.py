"""Graphviz's DOT language.

pydot is not used: it needs seconds for a thousand edges, and its time doubles with each level of nested braces.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise, product

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.readers.lines import line_place
from topologies.speeds import speed_attribute
from topologies.vocabulary import ENDS, parse_attribute
from topologies.wording import counted, shown

GAP = r"\s*+(?>(?:(?://|#)[^\n]*+|/\*(?s:.*?)\*/)\s*+)*+"
"""White space and comments."""
_TOKEN = re.compile(
    rf'{GAP}(?:(?P<mark>--|->|[][{{}}=;,:+<])|"(?P<quoted>(?:[^"\\]++|\\.)*+)"'
    r"|(?P<word>-?[\w.\x80-\U0010ffff]++)|(?P<end>\Z)|(?P<other>.))",
    re.DOTALL,
)
_TEXT_OR_COMMENT = re.compile(r'"(?:[^"\\]++|\\.)*+"?|(?://|#)[^\n]*+|/\*.*?(?:\*/|\Z)', re.DOTALL)
_ANGLE = re.compile("[<>]")
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_IDS = ("word", "quoted", "html")
_NODE_ATTRIBUTES = ("label", "longitude", "lon", "lng", "long", "latitude", "lat")
_DRAWN_LABEL = re.compile(r"[\\|{<]")  # Escapes, records and HTML.
_MAX_ATTRIBUTES = 50

_Attributes = dict[str, str]


@dataclass
class _Scope:
    """A graph or subgraph: its members, and the attributes that it gives to new nodes and edges."""

    defaults: dict[str, _Attributes]
    members: dict[str, None] = field(default_factory=dict)


def draft_dot(text: str) -> Draft:
    """Read one graph. Subgraphs are flattened, and ports are dropped."""
    _check_size(text)
    parser = _Parser(text)
    graph = parser.parse()
    nodes = [
        Entry(line, fields | {"id": name} | ({"label": ""} if _DRAWN_LABEL.search(fields.get("label", "")) else {}))
        for name, (line, fields) in parser.nodes.items()
    ]
    links, turned = [], 0
    for line, ends, fields in parser.edges:
        arrows = fields.get("dir") if parser.directed else None
        turned += arrows in ("back", "both", "none")
        source, target = ends[::-1] if arrows == "back" else ends
        two_way = arrows in ("both", "none")
        links.append(Entry(line, fields | {"source": source, "target": target}, False if two_way else None))
    notes = [f"'dir' reverses or makes two-way {counted(turned, 'edge')}"] if turned else []
    return Draft(nodes, links, line_place, line_place, parser.directed, graph, nodes_are_implied=True, notes=notes)


def _check_size(text: str) -> None:
    """Refuse too large a graph before parsing it."""
    limits.check_counts(elements=max(text.count("\n"), sum(map(text.count, '{[;="'))))
    if len(text) > 2 * limits.MAX_ELEMENTS:
        limits.check_counts(elements=sum(1 for _ in islice(re.finditer(r"\S+", text), limits.MAX_ELEMENTS + 1)))
    if text.count("->") + 2 * text.count("--") > limits.MAX_LINKS:
        bare = _TEXT_OR_COMMENT.sub("", text)
        limits.check_counts(links=bare.count("->") + 2 * bare.count("--"))


def _tokens(text: str) -> Iterator[tuple[str, str, int]]:
    """Yield each token's kind, text and line. The kind of a keyword or a mark is its own text."""
    offset = counted_to = 0
    line = 1
    while token := _TOKEN.match(text, offset):
        kind = str(token.lastgroup)
        value, start, offset = token[kind], token.start(kind), token.end()
        line += text.count("\n", counted_to, start)
        counted_to = start
        if kind == "quoted":
            value = value.replace("\\\n", "").replace('\\"', '"')
        elif value == "<":
            offset = _html_end(text, start, line)
            kind, value = "html", text[start:offset]
        elif kind == "mark" or value.lower() in _KEYWORDS:
            kind = value.lower()
        yield kind, value, line


def _html_end(text: str, start: int, line: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        limits.check_nesting(depth)
        if not depth:
            return angle.end()
    raise BadInput(f"the '<' at line {line} is never closed; is the file cut short?")


def _is_used(owner: str, name: str) -> bool:
    """Whether an attribute says something about the network. Most only say how to draw it."""
    if owner == "node":
        return name.lower() in _NODE_ATTRIBUTES
    attribute = parse_attribute(name)
    return attribute.meaning not in ENDS if attribute else name in ("dir", "key") or bool(speed_attribute(name))


class _Parser:
    """A recursive descent through the grammar in Graphviz's manual."""

    def __init__(self, text: str) -> None:
        self.nodes: dict[str, tuple[int, _Attributes]] = {}
        self.edges: list[tuple[int, tuple[str, str], _Attributes]] = []
        self.directed = False
        self._strict_edges: dict[tuple[str, ...], _Attributes] | None = None
        self._subgraphs: dict[str, _Scope] = {}
        self._stated_links = self._steps = 0
        self._tokens = _tokens(text)
        self._kind, self._value, self._line = next(self._tokens)

    def parse(self) -> _Attributes:
        """Read the whole text, and return the graph's attributes."""
        if self._accept("strict"):
            self._strict_edges = {}
        self.directed = self._kind == "digraph"
        self._expect("'graph' or 'digraph'", "graph", "digraph")
        if self._kind in _IDS:
            self._id()
        scope = _Scope({"graph": {}, "node": {}, "edge": {}})
        self._body(scope, 1)
        self._accept(";")
        self._expect("the end of the file after one graph", "end")
        return scope.defaults["graph"]

    def _body(self, scope: _Scope, depth: int) -> None:
        limits.check_nesting(depth)
        self._expect("'{'", "{")
        while not self._accept("}"):
            if (owner := self._kind) in scope.defaults:
                self._accept(owner)
                self._attributes(owner, scope.defaults[owner])
            elif not self._accept(";"):
                self._statement(scope, depth)

    def _statement(self, scope: _Scope, depth: int) -> None:
        line = self._line
        first = self._id() if self._kind in _IDS else None
        if first is not None and self._accept("="):
            scope.defaults["graph"][first] = self._id()
            return
        groups = [self._group(scope, depth, first)]
        while self._kind in ("--", "->"):
            mark = "->" if self.directed else "--"
            self._expect(f"{mark!r}, which joins the nodes of a {'digraph' if self.directed else 'graph'}", mark)
            groups.append(self._group(scope, depth))
            self._stated_links += len(groups[-2]) * len(groups[-1]) * (1 if self.directed else 2)
            limits.check_counts(links=self._stated_links)
        given = self._attributes("edge" if groups[1:] else "node", {})
        if first is not None and not groups[1:]:
            for name in groups[0]:
                self.nodes[name][1].update(given)
        for tails, heads in pairwise(groups):
            for ends in product(tails, heads):
                self._add_edge(line, ends, scope.defaults["edge"], given)

    def _add_edge(self, line: int, ends: tuple[str, str], defaults: _Attributes, given: _Attributes) -> None:
        fields = defaults | given
        if self._strict_edges is not None:
            first = self._strict_edges.setdefault(ends if self.directed else tuple(sorted(ends)), fields)
            if first is not fields:
                first.update(given)
                return
        self.edges.append((line, ends, fields))

    def _group(self, scope: _Scope, depth: int, first: str | None = None) -> list[str]:
        """Read one end of an edge: a subgraph, or nodes with commas between them."""
        if first is None and self._kind in ("subgraph", "{"):
            inner = _Scope({"graph": {}} | {owner: dict(scope.defaults[owner]) for owner in ("node", "edge")})
            if self._accept("subgraph") and self._kind in _IDS:
                inner = self._subgraphs.setdefault(self._id(), inner)
            if self._kind == "{":
                self._body(inner, depth + 1)
            names = list(inner.members)
            self._count(len(names))
        else:
            names = [self._node(scope, first)]
            while self._accept(","):
                names.append(self._node(scope, None))
        scope.members.update(dict.fromkeys(names))
        return names

    def _node(self, scope: _Scope, name: str | None) -> str:
        name = self._id() if name is None else name
        while self._accept(":"):
            self._id()
        if name not in self.nodes:
            # A default label is shared, so it names no node.
            self.nodes[name] = (self._line, scope.defaults["node"] | {"label": ""})
            limits.check_counts(nodes=len(self.nodes))
        return name

    def _attributes(self, owner: str, fields: _Attributes) -> _Attributes:
        while self._accept("["):
            while not self._accept("]"):
                name = self._id()
                value = self._id() if self._accept("=") else "true"
                if owner == "graph" or _is_used(owner, name):
                    fields[name] = value
                if owner != "graph" and len(fields) > _MAX_ATTRIBUTES:
                    raise BadInput(f"line {self._line} has more amounts than the limit of {_MAX_ATTRIBUTES}")
                self._accept(",", ";")
        return fields

    def _id(self) -> str:
        parts = [self._expect("a name or a value", *_IDS)]
        while self._accept("+"):
            parts.append(self._expect("a quoted text", "quoted"))
        return "".join(parts)

    def _accept(self, *kinds: str) -> bool:
        if self._kind not in kinds:
            return False
        self._kind, self._value, self._line = next(self._tokens)
        self._count(1)
        return True

    def _expect(self, description: str, *kinds: str) -> str:
        value = self._value
        if not self._accept(*kinds):
            found = "the end of the file" if self._kind == "end" else shown(value)
            raise BadInput(f"not valid DOT at line {self._line}: expected {description}, found {found}")
        return value

    def _count(self, steps: int) -> None:
        """Count tokens and the members of subgraphs, which a short text can repeat many times."""
        self._steps += steps
        if self._steps > limits.MAX_ELEMENTS:
            limits.check_counts(elements=self._steps)
