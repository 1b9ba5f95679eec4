"""Finds the files of the release, and tells what today's product lacks of them."""

import json
import math
import operator
from pathlib import Path

ROOT = Path(__file__).parents[2]
RELEASED = Path(__file__).with_name("941294d")
_MAY_CHANGE = {"at least": operator.ge, "at most": operator.le, "needs": lambda old, new: set(old) >= set(new)}
"""Limits may widen, and a required argument may become optional."""


def released(name):
    return json.loads((RELEASED / name).read_text("utf-8"))


def lost(old, new, place=""):
    """A line for each key of `old` that `new` lacks, and for each changed value. `new` may have more keys."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        holds = _MAY_CHANGE.get(place.rpartition(" / ")[2], operator.eq)
        return [] if holds(old, new) else [f"{place} was {old!r}, and is {new!r}"]
    places = {key: f"{place} / {key}" if place else key for key in old}
    gone = [f"{places[key]} is gone" for key in old if key not in new]
    return gone + [line for key in old if key in new for line in lost(old[key], new[key], places[key])]


def limits(least, most):
    return {"at least": -math.inf if least is None else least, "at most": math.inf if most is None else most}


def lost_fields(old, new):
    """The fields of one JSON value that another lacks, or holds with another type. Values may differ."""
    return sorted(set(_fields(old)) - set(_fields(new)))


def _fields(value, place=""):
    yield place
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(inner, f"{place}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _fields(inner, f"{place}[]")
    elif value is not None:
        yield f"{place}: { {str: 'text', bool: 'boolean'}.get(type(value), 'number') }"
