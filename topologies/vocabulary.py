"""Recognizes the names of link attributes and columns, such as `Bandwidth [Gbit/s]`."""

import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from topologies.draft import BadValue
from topologies.units import ONE, is_unit, normalize, unit_factor
from topologies.wording import shown

ENDS = ("source", "target")
_WORDS = {  # Where a file has several, the earliest wins.
    "source": "source src from tail origin start node1 nodea sitea aend endpoint1 endpointa",
    "target": "target dst to head destination dest tgt sink end node2 nodeb nodez siteb bend zend endpoint2 endpointb",
    "cost": "cost weight metric price igpmetric ospfcost",
    "delay": "delay latency propagationdelay propdelay onewaydelay onewaylatency",
    "capacity": "capacity speedraw bandwidth bw cap maxbandwidth speed datarate bitrate",
    "load": "load traffic used usage usedbandwidth usedcapacity consumedbandwidth utilization utilisation util",
    "loss": "loss packetloss lossrate lossratio packetlossrate",
    "length": "dist length distance",
}
_NEED_A_UNIT = ("length", "distance", "utilization", "utilisation", "util")
_END_SUFFIXES = ("", "node", "id", "nodeid", "name", "nodename", "switch", "router", "site", "city", "vertex")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


class Attribute(NamedTuple):
    """A recognized name, with its meaning and unit. Of several with the same meaning, the lowest `rank` is used."""

    name: str
    meaning: str
    rank: tuple[int, int]
    unit: str = ""

    def factor(self) -> Decimal:
        return unit_factor(self.meaning, self.unit, self.name) if self.unit else ONE


@lru_cache(maxsize=4096)
def parse_attribute(name: str) -> Attribute | None:
    """Work out the meaning and the unit of an attribute's name. Returns None if the name is not recognized.

    >>> parse_attribute("Link latency (µs)").meaning, parse_attribute("capacity_gbps").unit
    ('delay', 'gbps')
    >>> print(parse_attribute("delay_jitter"))
    None
    """
    if len(name) > 100 or name == "LinkSpeed":  # The Zoo's LinkSpeed has its unit apart; see `speeds.py`.
        return None
    bracketed = _BRACKETS.search(name)
    bare = _BRACKETS.sub("", name).strip()
    normalized = normalize(bare).removeprefix("link").removeprefix("edge")
    for meaning, words in _WORDS.items():
        for rank, word in enumerate(words.split()):
            if not normalized.startswith(word):
                continue
            rest = normalized.removeprefix(word)
            if rest == "s" and bare[-2].isalpha():  # A plural, not seconds.
                rest = ""
            if meaning in ENDS:
                if rest in _END_SUFFIXES:
                    return Attribute(name, meaning, (rank, _END_SUFFIXES.index(rest)))
            elif not rest or is_unit(meaning, rest := rest.removeprefix("in")):
                unit = rest or (bracketed[1].strip().removeprefix("in ") if bracketed else "")
                if meaning == "loss" and unit and not is_unit(meaning, normalize(unit)):
                    continue  # Another quantity, such as a fibre's loss in dB.
                if unit or word not in _NEED_A_UNIT:
                    unit = "" if meaning == "cost" else unit or ("bit/s" if word == "speedraw" else "")
                    return Attribute(name, meaning, (rank, 0), unit)
    return None


def choose_attributes(names: Iterable[str]) -> dict[str, Attribute]:
    """Pick the best of these names for each meaning. Raises BadValue if two are equally good."""
    chosen: dict[str, Attribute] = {}
    for attribute in sorted(filter(None, map(parse_attribute, names)), key=lambda attribute: attribute.rank):
        first = chosen.get(attribute.meaning)
        if first is None:
            chosen[attribute.meaning] = attribute
        elif first.rank == attribute.rank:
            problem = f"{shown(first.name)} and {shown(attribute.name)} both give the {first.meaning}; keep one"
            raise BadValue(problem, attribute.name)
    return chosen
