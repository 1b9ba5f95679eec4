"""The output of the BRITE topology generator, in its Java and C++ versions."""

import re

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.readers.lines import check_declared, check_link_lines, line_place, malformed, read_count, word_rows

_HEADING = re.compile(r"(node|edge)s ?: ?(?:\( ?([0-9]+) ?\))?", re.IGNORECASE)
_UNSET = re.compile(r"-1(?:\.0*)?")


def draft_brite(text: str) -> Draft:
    """Read BRITE's nodes and edges. Its lengths are in km, its delays in ms and its bandwidths in Mbit/s."""
    check_link_lines(text, r"[0-9].*U[ \t]*+$", 2)
    entries: dict[str, list[Entry]] = {"node": [], "edge": []}
    declared: dict[str, int | None] = {}
    section = ""
    for line, words in word_rows(text):
        if not words[0].isdecimal() and (heading := _HEADING.match(" ".join(words))):
            section = heading[1].lower()
            declared[section] = read_count(line, heading[2]) if heading[2] else None
            limits.check_counts(declared.get("node") or 0, declared.get("edge") or 0)
        elif section == "node":
            if len(words) < 3 or not words[0].isdecimal():
                raise malformed(line, words, "a node's number and its x and y")
            entries[section].append(Entry(line, {"id": words[0]}))
        elif section == "edge":
            entries[section].append(_link(line, words))
        limits.check_counts(len(entries["node"]), len(entries["edge"]))
    if len(declared) < 2:
        raise BadInput("a BRITE file has the headings 'Nodes:' and 'Edges:'; is this one cut short?")
    draft = Draft(entries["node"], entries["edge"], line_place, line_place)
    for noun, count in declared.items():
        check_declared(noun, count, len(entries[noun]), draft.notes)
    return draft


def _link(line: int, words: list[str]) -> Entry:
    if len(words) < 6:
        raise malformed(line, words, "an edge's number, ends, length, delay and bandwidth")
    amounts = zip(("dist", "delay", "capacity"), words[3:6], strict=True)
    # BRITE writes -1 for what it does not model, such as the delay between autonomous systems.
    fields = {name: value for name, value in amounts if not _UNSET.fullmatch(value)}
    return Entry(line, fields | {"source": words[1], "target": words[2]}, {"U": False, "D": True}.get(words[-1]))
