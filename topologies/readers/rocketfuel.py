"""Rocketfuel's maps of providers: the lists of weights and of latencies, and the .cch router maps."""

import re

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.readers.lines import check_link_lines, filled_lines, line_place, malformed, word_rows
from topologies.wording import counted

_ROUTER = re.compile(r"([0-9]++)\s++@[^>]*->")
_NEIGHBOUR = re.compile(r"<([0-9]++)>")
_OUTSIDER = re.compile(r"-[0-9]++\s")


def draft_intra(text: str, meaning: str) -> Draft:
    """Read one-way links with one amount each. Only the file's name tells whether that is the cost or the delay."""
    check_link_lines(text, r"[^#\s]")
    links = []
    nodes: set[str] = set()
    for line, words in word_rows(text):
        if len(words) != 3:
            raise malformed(line, words, "two routers and a number")
        links.append(Entry(line, dict(zip(("source", "target", meaning), words, strict=True))))
        nodes.update(words[:2])
        limits.check_counts(len(nodes), len(links))
    other = "latencies.intra gives delays" if meaning == "cost" else "weights.intra gives costs"
    note = f"the third column is read as the {meaning}; a file whose name ends in {other}"
    return Draft(None, links, line_place, line_place, directed=True, notes=[note])


def draft_cch(text: str) -> Draft:
    """Read a router map. A router goes by its number, since host names repeat. Both ends list a link."""
    limits.check_counts(links=text.count("<"))
    nodes: dict[str, Entry] = {}
    links: dict[frozenset[str], Entry] = {}
    outside = 0
    for line, content in filled_lines(text):
        if content.startswith("#") or _OUTSIDER.match(content):
            continue
        if not (router := _ROUTER.match(content)):
            raise malformed(line, [content], "'NUMBER @PLACE (COUNT) -> <NEIGHBOUR> … =NAME'")
        nodes[router[1]] = Entry(line, {"id": router[1]})
        limits.check_counts(len(nodes))
        outside += content.count("{")
        for neighbour in _NEIGHBOUR.finditer(content):
            nodes.setdefault(neighbour[1], Entry(line, {"id": neighbour[1]}))
            ends = {"source": router[1], "target": neighbour[1]}
            links.setdefault(frozenset(ends.values()), Entry(line, ends))
            limits.check_counts(len(nodes), 2 * len(links))
    notes = [f"left out {counted(outside, 'link')} to routers of other providers"] if outside else []
    return Draft(list(nodes.values()), list(links.values()), line_place, line_place, directed=False, notes=notes)
