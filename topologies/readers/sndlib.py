"""SNDlib's networks, in its native text and in XML. Demands and capacity that could be added are not read."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.geography import DRAWING_NOTE
from topologies.readers.lines import check_link_lines, filled_lines, line_place, malformed
from topologies.readers.xmlfile import XmlReader
from topologies.units import is_unit, normalize
from topologies.wording import counted, shown

_WORD = r"[^\s()]++"
_SECTION = re.compile(r"([A-Za-z_]++)\s*+\(\s*+(\))?")
_NODE = re.compile(rf"(?P<id>{_WORD})(?:\s*+\(\s*+(?:(?P<x>[^\s(),]++)[\s,]++(?P<y>{_WORD})\s*+)?\))?")
_LINK = re.compile(
    rf"{_WORD}\s*+\(\s*+(?P<source>{_WORD})\s++(?P<target>{_WORD})\s*+\)\s*+"
    rf"(?P<capacity>{_WORD})\s++{_WORD}\s++(?P<cost>{_WORD})\s++{_WORD}\s*+(?:\([^()]*+\))?"
)
_ZERO = re.compile(r"[0.]*+")
_XML_FIELDS = {
    ("coordinates", "x"): "x",
    ("coordinates", "y"): "y",
    ("link", "source"): "source",
    ("link", "target"): "target",
    ("link", "routingCost"): "cost",
    ("preInstalledModule", "capacity"): "capacity",
}

_Row = tuple[int, dict[str, str]]


@dataclass
class _Structure:
    """What both forms of the file hold."""

    nodes: list[_Row] = field(default_factory=list)
    links: list[_Row] = field(default_factory=list)
    unit: str = ""
    is_drawing: bool | None = None

    def add(self, kind: str, line: int, fields: dict[str, str]) -> None:
        (self.nodes if kind == "nodes" else self.links).append((line, fields))
        limits.check_counts(len(self.nodes), len(self.links))


def draft_sndlib_text(text: str) -> Draft:
    """Read the native format."""
    check_link_lines(text, r"[^#\n()]++\([^\n()]++\)[^\n()]++\(")
    structure = _Structure()
    section, opened = "", 0
    for line, content in filled_lines(text):
        content = content.partition("#")[0].rstrip()
        if content == ")":
            section = ""
        elif not section and (heading := _SECTION.fullmatch(content)):
            section, opened = "" if heading[2] else heading[1].lower(), line
        elif content and section in ("nodes", "links"):
            if not (found := (_NODE if section == "nodes" else _LINK).fullmatch(content)):
                link = "'ID ( SOURCE TARGET ) CAPACITY CAPACITY_COST ROUTING_COST SETUP_COST ( MODULES )'"
                raise malformed(line, [content], "'ID ( LONGITUDE LATITUDE )'" if section == "nodes" else link)
            structure.add(section, line, found.groupdict(""))
        elif section == "meta" and content.partition("=")[0].strip().lower() == "unit":
            structure.unit = content.partition("=")[2].strip()
    if section in ("nodes", "links"):
        raise BadInput(f"the '(' at line {opened} is never closed; is the file cut short?")
    return _draft(structure)


def draft_sndlib_xml(text: str) -> Draft:
    """Read the XML format."""
    limits.check_counts(text.count("<node "), text.count("<link "))
    reader = _XmlReader()
    reader.parse(text)
    return _draft(reader.structure)


class _XmlReader(XmlReader):
    def __init__(self) -> None:
        super().__init__()
        self.structure = _Structure()
        self._fields: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self.text.clear()
        if tag == "nodes" and "coordinatesType" in attributes:
            self.structure.is_drawing = attributes["coordinatesType"] == "pixel"
        elif self.tags[-2:] in (["nodes", "node"], ["links", "link"]):
            self._fields = {"id": attributes.get("id", "")} if tag == "node" else {}
            self.structure.add(self.tags[-2], self.line, self._fields)

    def end(self, tag: str) -> None:
        parent = self.tags[-1] if self.tags else ""
        if (parent, tag) == ("meta", "unit"):
            self.structure.unit = "".join(self.text).strip()
        elif name := _XML_FIELDS.get((parent, tag)):
            self._fields[name] = "".join(self.text).strip()


def _draft(structure: _Structure) -> Draft:
    if not structure.links:
        raise BadInput("the SNDlib file has no links; name a network, and not a model, a solution or a demand matrix")
    notes: list[str] = []
    capacity = "capacity"
    if is_unit(capacity, unit := normalize(structure.unit).replace("persec", "/s").replace("/", "")):
        capacity = f"capacity ({unit})"
    elif unit:
        notes.append(f"the file's unit is {shown(structure.unit)}, and capacities are read as Mbit/s")
    # SNDlib writes 0 for what a problem does not use. An amount that is 0 throughout is therefore not given.
    zeros = {
        name: sum(1 for _, link in structure.links if _ZERO.fullmatch(link.get(name, "")))
        for name in ("cost", "capacity")
    }
    given = {
        name: key for name, key in (("cost", "cost"), ("capacity", capacity)) if zeros[name] < len(structure.links)
    }
    if "capacity" not in given:
        notes.append("no link has a pre-installed capacity, and the modules that could be added are not read")
    elif zeros["capacity"]:
        notes.append(f"no plan can use the {counted(zeros['capacity'], 'link')} with no pre-installed capacity")
    drawn = _drawing(structure)
    if drawn:
        notes.append(DRAWING_NOTE)
    links = []
    for line, link in structure.links:
        source, target = link.get("source"), link.get("target")
        fields: dict[str, object] = {key: link.get(name) or "0" for name, key in given.items()}
        if source in drawn and target in drawn:
            fields["dist"] = math.dist(drawn[source], drawn[target])
        links.append(Entry(line, fields | {"source": source, "target": target}))
    nodes = [
        Entry(line, {"id": node["id"]} | ({} if drawn else {"lon": node.get("x"), "lat": node.get("y")}))
        for line, node in structure.nodes
    ]
    return Draft(nodes, links, line_place, line_place, is_table=True, notes=notes)


def _drawing(structure: _Structure) -> dict[str, tuple[float, float]]:
    """Return the nodes' points if they are those of a drawing. The native format does not say, so it is inferred."""
    points = {}
    for _, node in structure.nodes:
        with suppress(KeyError, ValueError):
            points[node["id"]] = (float(node["x"]), float(node["y"]))
    is_drawing = structure.is_drawing
    if is_drawing is None:
        is_whole = all(x.is_integer() and y.is_integer() for x, y in points.values())
        is_drawing = is_whole or any(abs(x) > 360 or abs(y) > 90 for x, y in points.values())
    return points if is_drawing and len(set(points.values())) > 1 else {}
