"""Reads the coordinates of nodes, and computes distances between them."""

import math
import re
from collections.abc import Iterable, Mapping

from topologies.amounts import as_float
from topologies.draft import BadValue
from topologies.wording import counted, listed

Point = tuple[float, float]
FIBRE_KM_PER_MS = 200.0
DRAWING_NOTE = "the coordinates are those of a drawing, so one unit of it counts as 1 km"
_EARTH_RADIUS_KM = 6371.0
_LONGITUDES = ("longitude", "lon", "lng", "long")
_LATITUDES = ("latitude", "lat")


def distance_km(one: Point, other: Point) -> float:
    """The great-circle distance between two pairs of longitude and latitude.

    >>> round(distance_km((-0.13, 51.51), (2.35, 48.86)))
    343
    """
    east, north, other_east, other_north = map(math.radians, (*one, *other))
    across = math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, math.sin((other_north - north) / 2) ** 2 + across)))


def read_coordinates(nodes: Iterable[tuple[str, Mapping[str, object]]], notes: list[str]) -> dict[str, Point]:
    """Map node names to longitude and latitude. Attribute names must be in lower case.

    Coordinates that are not degrees are left out, with a note.
    """
    stated: dict[str, Point | None] = {}
    drawn: dict[str, Point | None] = {}
    for name, fields in nodes:
        pair = [_first(fields, _LONGITUDES), _first(fields, _LATITUDES)]
        if pair != [None, None]:
            stated[name] = _degrees(pair)
        elif (position := _first(fields, ("pos",))) is not None:
            drawn[name] = _degrees(re.findall(r"[^\s,()\[\]]+", position) if isinstance(position, str) else position)
    if not all(drawn.values()):
        notes.append("the nodes' 'pos' is not longitude and latitude, and is ignored")
        drawn = {}
    if wrong := [name for name, point in stated.items() if point is None]:
        notes.append(f"ignored coordinates that are not degrees at {counted(len(wrong), 'node')}: {listed(wrong)}")
    return {name: point for name, point in (stated | drawn).items() if point}


def _first(fields: Mapping[str, object], names: Iterable[str]) -> object:
    for name in names:
        value = fields.get(name)
        if value is not None and (not isinstance(value, str) or value.strip()):
            return value
    return None


def _degrees(pair: object) -> Point | None:
    if not isinstance(pair, Iterable):
        return None
    try:
        east, north = (float(part.replace(",", ".")) if isinstance(part, str) else as_float(part) for part in pair)
    except (TypeError, ValueError, BadValue):
        return None
    return (east, north) if -180 <= east <= 360 and abs(north) <= 90 else None
