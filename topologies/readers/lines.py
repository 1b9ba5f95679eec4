"""What the readers of line-based formats share."""

import re
from collections.abc import Iterator
from itertools import islice

from topologies import limits
from topologies.errors import BadInput
from topologies.names import clean
from topologies.wording import counted, shown

_FILLED_LINE = re.compile(r"\S[^\n]*")


def filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the trimmed text of each line that is not blank."""
    limits.check_counts(elements=text.count("\n"))
    line, offset = 1, 0
    for match in _FILLED_LINE.finditer(text):
        line += text.count("\n", offset, match.start())
        offset = match.start()
        yield line, match[0].rstrip()


def word_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the words of each line that has any before a `#` comment."""
    for line, content in filled_lines(text):
        if words := content.partition("#")[0].split(maxsplit=limits.MAX_COLUMNS):
            yield line, words


def check_link_lines(text: str, start: str, links_per_line: int = 1) -> None:
    """Refuse too many links before parsing. `start` is a regular expression for how the line of a link starts."""
    lines = text.count("\n") + 1
    limits.check_counts(elements=lines - 1)
    if lines * links_per_line > limits.MAX_LINKS:
        found = islice(re.finditer(rf"(?m)^[ \t]*+{start}", text), limits.MAX_LINKS // links_per_line + 1)
        limits.check_counts(links=links_per_line * sum(1 for _ in found))


def line_place(line: int, attribute: str) -> str:
    return f"line {line}, {clean(attribute)}"


def malformed(line: int, words: list[str], expected: str) -> BadInput:
    return BadInput(f"line {line}: expected {expected}, found {shown(' '.join(words))}")


def read_count(line: int, word: str) -> int:
    """Read a count that a file declares. One of any length is read quickly, and is then over every limit."""
    if not word.isdecimal():
        raise malformed(line, [word], "a count")
    return int(word.lstrip("0")[:18] or 0)


def check_declared(noun: str, declared: int | None, found: int, notes: list[str]) -> None:
    """Refuse a file that has less than it declares. One with more was probably extended by hand, and gets a note."""
    if declared is None or declared == found:
        return
    problem = f"the file declares {counted(declared, noun)} and has {found}"
    if found < declared:
        raise BadInput(f"{problem}; is it cut short? If not, correct the count")
    notes.append(f"{problem}, which are all read")
