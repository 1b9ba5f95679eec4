"""The .graph files of Repetita and DEFO. Their links are one-way, and name their ends by position."""

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.readers.lines import check_declared, check_link_lines, filled_lines, line_place, malformed, read_count

_COLUMNS = {"nodes": ["label", "x", "y"], "edges": ["label", "src", "dest", "weight", "bw", "delay"]}
_LINK_FIELDS = ("source", "target", "cost", "capacity (kbit/s)", "delay (µs)")


def draft_repetita(text: str) -> Draft:
    """Read the NODES and EDGES tables."""
    check_link_lines(text, r"\S++[ \t]++[0-9]++[ \t]++[0-9]++[ \t]++[0-9]")
    nodes: list[Entry] = []
    links: list[Entry] = []
    declared: dict[str, int] = {}
    section = ""
    for line, content in filled_lines(text):
        words = content.split(maxsplit=limits.MAX_COLUMNS)
        if content.startswith("#") or content.lower().split(maxsplit=6) == _COLUMNS.get(section):
            continue
        if len(words) == 2 and words[0].lower() in _COLUMNS:
            section = words[0].lower()
            declared[section] = read_count(line, words[1])
            limits.check_counts(declared.get("nodes", 0), declared.get("edges", 0))
        elif section == "nodes" and len(words) >= 3:
            nodes.append(Entry(line, {"id": str(len(nodes)), "label": " ".join(words[:-2]), "pos": words[-2:]}))
        elif section == "edges" and len(words) == len(_COLUMNS[section]):
            links.append(Entry(line, dict(zip(_LINK_FIELDS, words[1:], strict=True))))
        else:
            raise malformed(line, words, repr(" ".join(_COLUMNS.get(section, ["NODES COUNT"]))))
        limits.check_counts(len(nodes), len(links))
    if len(declared) < 2:
        raise BadInput("a Repetita file has the lines 'NODES COUNT' and 'EDGES COUNT'; is this one cut short?")
    draft = Draft(nodes, links, line_place, line_place, directed=True)
    check_declared("node", declared["nodes"], len(nodes), draft.notes)
    check_declared("edge", declared["edges"], len(links), draft.notes)
    return draft
