"""Reads a request's body as JSON, within limits that keep the controller responsive."""

import json
import re
from collections import Counter
from typing import Any

from ncm_ryu.controller.model.spec import BadField
from topologies import BadInput, Network

MAX_BODY_BYTES = 4 << 20
MAX_VALUES = 200_000
MAX_DEPTH = 32
MAX_NODES = 20_000
MAX_LINKS = 20_000
MAX_DELAY_MS = 2000
_SURROGATE = re.compile("[\ud800-\udfff]")


def read_json(data: bytes) -> object:
    try:
        document = json.loads(data, object_pairs_hook=_object)
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise BadInput(f"the body is not JSON: {error}") from None
    _check_values(document)
    return document


def check_network(network: Network) -> None:
    """Refuse a network that is large enough to stall the loop, or whose delays would make every change slow."""
    if len(network.nodes) > MAX_NODES or len(network.links) > MAX_LINKS:
        raise BadField("network", f"it may have {MAX_NODES:,} nodes and {MAX_LINKS:,} one-way links; cut it down")
    for link in network.links:
        if link.delay_ms > MAX_DELAY_MS:
            raise BadField(
                "network", f"{link.id} has a delay of {link.delay_ms:g} ms; the limit is {MAX_DELAY_MS:,} ms"
            )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise BadField(key, "this key is given twice in one object; keep one")
    return found


def _check_values(document: object) -> None:
    level, count = [document], 0
    for _ in range(MAX_DEPTH):
        count += len(level)
        if count > MAX_VALUES:
            raise BadInput(f"the body holds more than {MAX_VALUES:,} values; send less")
        inner: list[object] = []
        for value in level:
            if isinstance(value, dict):
                _check_text("".join(value))
                inner += value.values()
            elif isinstance(value, list):
                inner += value
            elif isinstance(value, str):
                _check_text(value)
        if not (level := inner):
            return
    raise _too_deep()


def _check_text(text: str) -> None:
    if found := _SURROGATE.search(text):
        raise BadInput(f"the body holds the lone surrogate {found[0]!a}, which is no Unicode character")


def _too_deep() -> BadInput:
    return BadInput(f"the body is nested more than {MAX_DEPTH} levels deep")
