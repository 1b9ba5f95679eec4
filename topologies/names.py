"""Names of nodes: safe to print, unique, and as close to the file's labels as they can be."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

from topologies.draft import BadValue
from topologies.limits import MAX_NAME_LENGTH
from topologies.wording import shown

_BREAKS = re.compile(r"\s*[^\S ]\s*")
# Terminal escape sequences, control characters, lone surrogates, and marks that hide or reorder text.
_UNSAFE = re.compile(
    r"\x1b\[[0-?]*[ -/]*[@-~]"
    r"|[\x00-\x1f\x7f-\x9f\xad\u061c\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff\ud800-\udfff]"
)


def clean(text: str) -> str:
    r"""Make text into one printable line, with accents in composed form.

    >>> clean(" \x1b[31mNew\nYork\0")
    'New York'
    """
    if not text.isprintable():
        text = _UNSAFE.sub("", _BREAKS.sub(" ", text[: 2 * MAX_NAME_LENGTH]))
    return unicodedata.normalize("NFC", text).strip()


def read_name(value: object) -> str:
    """Convert an id or a label from a file to clean text, which may be empty."""
    if isinstance(value, str):
        name = value
    elif value is None:
        name = ""
    elif isinstance(value, bool) or not isinstance(value, int | float | list | tuple):
        raise BadValue(f"{shown(value)} cannot name a node; use a string or a number")
    elif isinstance(value, list | tuple):  # NetworkX writes the nodes of a grid as lists.
        name = str(tuple(value))
    else:
        name = str(value).removesuffix(".0")
    if len(name) > MAX_NAME_LENGTH:
        raise BadValue(f"a name is longer than the limit of {MAX_NAME_LENGTH} characters; shorten it")
    return clean(name)


def unique_names(labels: Mapping[str, str]) -> dict[str, str]:
    """Map each id to a name. That is its label where possible, and never another node's name or id.

    >>> unique_names({"0": "Oslo", "1": "Rome", "2": "Rome", "3": "", "4": "0"})
    {'0': 'Oslo', '1': 'Rome@1', '2': 'Rome@2', '3': '3', '4': '0@4'}
    """
    uses = Counter(labels.values())
    taken = {*labels, *uses}
    names = {}
    for node_id, label in labels.items():
        if label in ("", node_id):
            name = node_id
        elif uses[label] == 1 and label not in labels:
            name = label
        else:
            name = f"{label}@{node_id}"
            while name in taken:
                name += "+"
            taken.add(name)
        names[node_id] = name
    return names
