"""Link speeds in words, such as `OC-192c`, `STM-16`, `2x10Gb/s` and `T1`."""

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from topologies.limits import MAX_AMOUNT
from topologies.units import normalize

_LONGEST_TEXT = 200
_OC1_MBPS = Decimal("51.84")
_SONET_LEVELS = (1, 3, 9, 12, 18, 24, 36, 48, 96, 192, 768)
_LINE_RATES = (
    {f"{family}{level}": _OC1_MBPS * level for family in ("oc", "sts") for level in _SONET_LEVELS}
    | {f"stm{level}": _OC1_MBPS * 3 * level for level in (1, 4, 16, 64, 256)}
    | {
        name: Decimal(mbps)
        for names, mbps in {
            "ds0": "0.064",
            "t1 ds1": "1.544",
            "t2 ds2": "6.312",
            "t3 ds3": "44.736",
            "e1": "2.048",
            "e2": "8.448",
            "e3": "34.368",
            "e4": "139.264",
            "fe fastethernet": "100",
            "ge gbe gige gigabit gigabitethernet": "1000",
            "tengige tengigabitethernet": "10000",
        }.items()
        for name in names.split()
    }
)
_PREFIXES = {"k": Decimal("1e-3"), "m": Decimal(1), "g": Decimal(1000), "t": Decimal(10**6)}
_NUMBER = r"[0-9]++(?:[.,][0-9]++)?"
_SPEED = re.compile(
    rf"""(?<![\w.,])(?:(?P<count>[0-9]++|n)\ ?[x×*]\ ?)?
    (?:
        (?:(?P<low>{_NUMBER})\ ?(?:[-–~/]|to|or)\ ?)?(?P<number>{_NUMBER})[ -]?
        (?: (?P<prefix>kilo|mega|giga|tera|[kmgt])\ ?(?P<bits>bits?|b)(?:\ ?/\ ?s(?:ec)?|ps|s)?
          | (?P<short>(?-i:[kKMGT])|gig|g(?:b|ig)?[ -]?e)
          | (?P<ethernet>g?)base-?[a-z]++[0-9]?
        )
      | (?P<name>(?:oc|sts|stm|ds|t|e)[ -]?[0-9]++|fe|fast\ ?ethernet
            |(?:ten\ ?)?(?:g(?:b|ig)?-?e|gigabit(?:\ ?ethernet)?))
        (?:-?c)?s?
    )
    (?:\ ?[x×*]\ ?(?P<times>[0-9]++))?(?!\w|[.,][0-9])""",
    re.IGNORECASE | re.VERBOSE,
)
_BOUND = re.compile(r"[<>≤≥]|\b(?:up to|less|more|under|over|below|above|least|fractional|multiple)\b|\+ *$", re.I)
_LOOSE_NUMBER = re.compile(r"(?<![\w-])[0-9]+ \0|\0/[0-9]")  # As in "3 T1" and "OC-3/12", with \0 for the speed.
_THOUSANDS_SPACE = re.compile(r"(?<![\w.,-])([0-9]{1,3}) (?=[0-9]{3} ?[kM])")
_SONET = re.compile("oc|st", re.IGNORECASE)
_AGREEMENT = Decimal("1.1")  # OC-48 goes by 2.4 and by 2.5 Gbit/s.
_LABELS = ("linklabel", "linktype", "linknote")
_ATTRIBUTES = ("linkspeed", "linkspeedunits", *_LABELS, "label")


class Speed(NamedTuple):
    """The speed that a text names. It is not `exact` if the text gives a range, a bound or several speeds."""

    mbps: float
    exact: bool
    text: str


def speed_attribute(name: str) -> str | None:
    """Return the plain spelling of an attribute that may hold a speed in words, or None for any other attribute."""
    return plain if len(name) < 30 and (plain := normalize(name)) in _ATTRIBUTES else None


def labelled_speed(labels: Mapping[str, object]) -> Speed | None:
    """Find the speed in a link's labels, which are keyed by `speed_attribute`."""
    texts = {name: str(value) for name, value in labels.items() if isinstance(value, str | float)}
    texts |= {name: str(value) for name, value in labels.items() if type(value) is int and value < MAX_AMOUNT}
    if "linkspeed" in texts and (speed := find_speed(f"{texts['linkspeed']} {texts.get('linkspeedunits', '')}")):
        return speed
    for name in _LABELS:
        if name in texts and (speed := find_speed(texts[name])):
            return speed
    return find_speed(texts["label"], cautious=True) if "label" in texts else None


def is_only_speeds(text: str) -> bool:
    """Whether a text holds speeds and nothing else, so that it may stand in place of a number."""
    if len(text) > _LONGEST_TEXT or re.search(r"[kKMGT]B(?!it)", text):
        return False
    return bool(re.fullmatch(r"[\s(<>≤≥]*\0(?:[\s()/–-]*\0)*[\s)]*", _SPEED.sub("\0", _plain(text))))


@lru_cache(maxsize=4096)
def find_speed(text: str, cautious: bool = False) -> Speed | None:
    """Find the speed that a text names. Of a range, or of speeds that disagree, the lowest is taken.

    `cautious` is for a text that may be about anything, in which E1 or 5G is more likely a name than a speed.

    >>> [find_speed(text).mbps for text in ("OC-192c", "2x10Gb/s", "45 Mbps DS-3", "34-155 Mbit/s")]
    [9953.28, 20000.0, 45.0, 34.0]
    >>> print(find_speed("TAT-14"))
    None
    """
    if len(text) > _LONGEST_TEXT:
        return None
    text = _plain(text)
    found = [
        (mbps, match)
        for match in _SPEED.finditer(text)
        if (not cautious or match["bits"] == "b" or len(match["bits"] or "") > 1 or _SONET.match(match["name"] or ""))
        and 0 < (mbps := _mbps(match)) <= MAX_AMOUNT
    ]
    if not found:
        return None
    rates = [mbps for mbps, _ in found]
    agree = max(rates) <= min(rates) * _AGREEMENT
    in_figures = [mbps for mbps, match in found if match["number"]]
    vague = any(match["low"] or match["bits"] == "B" or match["count"] in ("n", "N") for _, match in found)
    vague = vague or bool(_BOUND.search(text) or _LOOSE_NUMBER.search(_SPEED.sub("\0", text)))
    mbps = min(in_figures if agree and in_figures else rates)
    return Speed(float(mbps), agree and not vague, text)


def _plain(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").split())
    return _THOUSANDS_SPACE.sub(r"\1", text)


def _mbps(match: re.Match[str]) -> Decimal:
    """Return the speed of one match, or 0 if it is none after all."""
    if match["name"]:
        mbps = _LINE_RATES.get(normalize(match["name"]), Decimal(0))
    else:
        numbers = [number for number in (match["low"], match["number"]) if number]
        if any(re.fullmatch("[0-9]+,(?!000)[0-9]{3}", number) for number in numbers):  # 1,544 is ambiguous.
            return Decimal(0)
        prefix = (match["prefix"] or match["short"] or match["ethernet"] or "m")[0].casefold()
        mbps = min(Decimal(number.replace(",000", "000").replace(",", ".")) for number in numbers) * _PREFIXES[prefix]
    for count in (match["count"], match["times"]):
        if count and count.isdecimal():
            mbps *= int(count)
    return mbps
