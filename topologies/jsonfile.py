"""Parses JSON within the limits, and says where it is broken."""

import json
import re
from collections import Counter
from itertools import accumulate

from topologies import limits
from topologies.errors import BadInput
from topologies.wording import shown

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = dict(zip(b"[{]}", (1, 1, -1, -1), strict=True))


def parse_json(text: str) -> object:
    """Parse JSON. Raises BadInput if it is malformed, repeats a key, or is too large or too deeply nested."""
    links = text.count('"target"')
    nodes = text.count('"id"') - 3 * links  # A link may have an id, and copies of its ends.
    undirected = re.search(r'"directed"\s*:\s*false', text)
    limits.check_counts(nodes, links * (2 if undirected else 1), elements=text.count("[") + text.count("{"))
    limits.check_nesting(_depth(text))
    try:
        return json.loads(text, object_pairs_hook=_object_without_repeats, strict=False)
    except json.JSONDecodeError as error:
        raise BadInput(f"not valid JSON at line {error.lineno}, column {error.colno}: {_cause(error)}") from None
    except ValueError:
        raise BadInput("a number has too many digits") from None


def _cause(error: json.JSONDecodeError) -> str:
    found = error.doc[error.pos : error.pos + 2]
    if found.startswith(("#", "//", "/*")):
        return "JSON has no comments; remove this one"
    if found.startswith(("]", "}")) and error.doc[: error.pos].rstrip().endswith(","):
        return "a list or an object ends with a comma; remove it"
    return error.msg


def _depth(text: str) -> int:
    """Measure the nesting depth without parsing, by counting the brackets outside strings."""
    unescaped = text.encode("ascii", "ignore").replace(b"\\\\", b"").replace(b'\\"', b"")
    brackets = re.sub(rb'"[^"]*"?', b"", unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b""))
    return max(accumulate(map(_STEPS.__getitem__, brackets)), default=0)


def _object_without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise BadInput(f"an object has {shown(key)} twice; keep one")
    return fields
