"""Formats values, counts and lists for messages."""

import reprlib
from collections.abc import Sequence

_SHORT = reprlib.Repr()
_SHORT.maxstring = 80


def shown(value: object) -> str:
    """Format a value for a message: shortened, and with control characters escaped."""
    try:
        return _SHORT.repr(value)
    except ValueError:
        return "a huge number"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 5) -> str:
    """Join the first `most` items with commas, and say how many more there are."""
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def joined(names: Sequence[str]) -> str:
    """Join all the names as a sentence does: a, b and c."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def printable(text: str) -> str:
    r"""Escape unprintable characters, so that a name cannot control a terminal or reorder a line.

    >>> print(printable("a\x1b[2J\n"))
    a\x1b[2J\n
    """
    return text if text.isprintable() else "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
