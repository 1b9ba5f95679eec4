"""Edge lists with no header, as NetworkX writes them: `a b`, `a b 2.5` or `a b {'delay': 2.5}`."""

import ast
import re
import warnings
from collections.abc import Iterator
from itertools import chain, islice

from topologies import limits
from topologies.draft import Draft, Entry
from topologies.errors import BadInput
from topologies.readers.lines import check_link_lines, filled_lines, line_place, malformed
from topologies.vocabulary import ENDS, parse_attribute
from topologies.wording import shown

_SAMPLE_ROWS = 100
_LONGEST_LINE = 100_000
_SEPARATORS = ("\t", ";", "|", " ", ",")
_CELLS = {  # A cell may be in quotes, or be a tuple, as the nodes of a grid are.
    separator: re.compile(rf'\s*+("[^"]*+"|\([^()]*+\)|[^{marks}]*+)(?:[^\S{marks}]*+[{marks}]|\s*+\Z)')
    for separator, marks in zip(_SEPARATORS, ("\t", ";", "|", r"\s", ","), strict=True)
}
_NUMBER = re.compile(r"[-+]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?")
_REMARK = re.compile(r'"[^"]*+"|(\s#)')
_NUMPY = re.compile(r"\b(?:np|numpy)\.\w++(?=\()")
_NOT_FINITE = re.compile(r"(?<=[:(\s])(-?inf|nan)(?=[,)}])")

_Row = tuple[int, list[str], str]
"""A line's number, its cells, and the text of its dictionary of attributes, if it has one."""


def draft_pairs(text: str, directed: bool, is_named_so: bool) -> Draft | None:
    """Read a list of node pairs. Unless the file's name says that it is one, returns None if it does not look so."""
    lines = filled_lines(text)
    comments = []
    sample: list[tuple[int, str]] = []
    for line, content in lines:
        if not content.startswith(("#", "%")):
            sample = [(line, content), *islice(_uncommented(lines), _SAMPLE_ROWS)]
            break
        comments.append(content)
        del comments[:-_SAMPLE_ROWS]
    if not sample or text.startswith("%%MatrixMarket") or len(sample[0][1]) > _LONGEST_LINE:
        return None
    for separator in _SEPARATORS:
        first = _row(*sample[0], separator)
        named = _commented_header(comments, len(first[1]))
        if len(first[1]) >= 2 and not first[1][0].endswith(","):
            break
    else:
        return None
    rows = [_row(*each, separator) for each in sample]
    if not (is_named_so or named or _look_like_links(rows)):
        return None
    check_link_lines(text, r"[^#%\s]", 1 if directed else 2)
    names = [*ENDS, *(["cost"] if named is None else named)]
    links = []
    nodes: set[str] = set()
    for line, cells, attributes in chain(rows, (_row(*each, separator) for each in _uncommented(lines))):
        if not 2 <= len(cells) <= len(names):
            expected = f"two nodes and at most {' '.join(names[2:]) or 'a dictionary'}, unless a header names more"
            raise malformed(line, cells, expected)
        fields = _dictionary(line, attributes) if attributes else {}
        links.append(Entry(line, fields | dict(zip(names, cells, strict=False))))
        nodes.update(cells[:2])
        limits.check_counts(len(nodes), len(links))
    if len(links) > 1 and len(rows[0][1]) < len(rows[1][1]) and rows[0][1][1] == str(len(links) - 1):
        raise BadInput(f"line {rows[0][0]} seems to count the nodes and links; remove it, or give that link a cost")
    notes = []
    if named is None:
        third = ", and the third column is the cost" if any(len(cells) > 2 for _, cells, _ in rows) else ""
        notes.append(f"there is no header, so line {rows[0][0]} is the first link{third}")
    return Draft(None, links, line_place, line_place, point_is_usual=separator != ";", notes=notes)


def _uncommented(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    return (each for each in lines if not each[1].startswith(("#", "%")))


def _row(line: int, content: str, separator: str) -> _Row:
    if len(content) > _LONGEST_LINE:
        raise BadInput(f"line {line} is longer than the limit of {_LONGEST_LINE:,} characters")
    content, brace, rest = content.partition("{")
    if "#" in content and (remark := next((each for each in _REMARK.finditer(content) if each[1]), None)):
        content, brace, rest = content[: remark.start()], "", ""
    if '"' in content or "(" in content:
        cells = [cell.strip().strip('"') for cell in _CELLS[separator].findall(content)]
    else:
        cells = [cell.strip() for cell in content.split(None if separator == " " else separator)]
    while cells and not cells[-1]:
        cells.pop()
    return line, cells, brace + rest


def _commented_header(comments: list[str], width: int) -> list[str] | None:
    """Return the names of the columns after the two ends, if a comment above the links gives them."""
    for comment in reversed(comments):
        words = re.findall(r"\w[^\s,;|<>]*+(?: ?[(\[][^()\[\]]*+[)\]])?", comment[:1000].rpartition(":")[2])
        meanings = [getattr(parse_attribute(word), "meaning", None) for word in words]
        amounts = [meaning for meaning in meanings[2:] if meaning not in (None, *ENDS)]
        has_ends = tuple(meanings[:2]) == ENDS
        all_known = 0 < len(amounts) == len(words) - 2
        if (len(words) == width and (has_ends or all_known)) or (len(words) > width and has_ends and all_known):
            return words[2:]
    return None


def _look_like_links(rows: list[_Row]) -> bool:
    """Whether the rows are links, and neither prose, nor a matrix, nor a table under a header that we do not know."""
    if len(rows) <= 3 and all(len(cells) == len(rows) > 1 and cells[n] == "0" for n, (_, cells, _) in enumerate(rows)):
        return False
    (_, first, attributes), *others = rows
    if len(first) > 3 or not all(map(_NUMBER.fullmatch, first[2:])):
        return False
    if attributes:
        return attributes.startswith(("{}", "{'", '{"'))
    fitting = sum(2 <= len(cells) <= 3 and all(map(_NUMBER.fullmatch, cells[2:])) for _, cells, _ in rows)
    recurs = any(name in cells[:2] for _, cells, _ in others for name in first[:2])
    return fitting > 0.7 * len(rows) and (recurs or len(first) == 3 or all(map(str.isdecimal, first)))


def _dictionary(line: int, text: str) -> dict[str, object]:
    """Read a Python dictionary. Only literals are parsed, and nothing is run."""
    if text == "{}":
        return {}
    literal = _NOT_FINITE.sub(r"'\1'", _NUMPY.sub("", text))
    try:
        with warnings.catch_warnings(action="ignore"):
            fields = ast.literal_eval(literal)
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError, OverflowError):
        fields = None
    if not isinstance(fields, dict):
        raise BadInput(f"line {line}: {shown(text)} is not a dictionary of plain values, such as {{'cost': 2}}")
    return {name: value for name, value in fields.items() if isinstance(name, str)}
