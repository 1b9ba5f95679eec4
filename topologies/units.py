"""Units of delay, rate, loss and length, as factors to ms, Mbit/s, a fraction and km."""

import re
import unicodedata
from decimal import Decimal

from topologies.draft import BadValue
from topologies.wording import shown

PERCENT = Decimal("0.01")
"""The factor for a percentage of the capacity. Callers recognize it with `is`."""
ONE = Decimal(1)

_TIMES = {
    spelling: Decimal(factor)
    for factor, letters, prefix in (
        ("1e3", [""], ""),
        ("1", "m", "milli"),
        ("1e-3", "uμ", "micro"),
        ("1e-6", "n", "nano"),
    )
    for spelling in (
        *(letter + second for letter in letters for second in ("s", "sec", "secs")),
        *(prefix + second for second in ("second", "seconds")),
    )
}
_RATES = (
    {
        prefix + word + per: Decimal(10) ** exponent * bits
        for exponent, prefixes in ((-6, [""]), (-3, ["k", "kilo"]), (0, ["m", "mega"]), (3, ["g", "giga"]), (6, ["t"]))
        for prefix in prefixes
        for word, bits in (("b", 1), ("bit", 1), ("bits", 1), ("byte", 8), ("bytes", 8))
        for per in ("", "s", "ps", "sec", "persecond")
    }
    | {"k": Decimal("1e-3"), "m": ONE}
    | dict.fromkeys(("g", "ge", "gbe", "gig", "gige"), Decimal(1000))
)
_UNITS = {
    "delay": _TIMES,
    "capacity": _RATES,
    "load": _RATES | {"%": PERCENT, "percent": PERCENT, "pct": PERCENT},
    "loss": dict.fromkeys(("%", "percent", "pct"), Decimal("1e-2")) | {"fraction": ONE},
    "length": {"km": ONE, "m": Decimal("1e-3"), "mi": Decimal("1.609344"), "miles": Decimal("1.609344")},
    "cost": dict.fromkeys(("$", "€", "£", "¥", "usd", "eur", "gbp", "perunit"), ONE),
}
_EXAMPLES = {
    "delay": "s, ms or µs",
    "capacity": "kbit/s, Mbit/s or Gbit/s",
    "load": "Mbit/s, Gbit/s or %",
    "loss": "a fraction or %",
    "length": "km or m",
    "cost": "a plain number",
}
_BITS_OR_BYTES = re.compile(r"[kKMGT]B(?:ps|\s*/\s*[sS]|\W*$)")


def normalize(text: str) -> str:
    """Remove case, spaces and punctuation, so that `Mbit/s` and `mbit_s` are the same."""
    return re.sub(r"[^\w%$€£¥]|_", "", unicodedata.normalize("NFKC", text).casefold())


def is_unit(meaning: str, normalized: str) -> bool:
    return normalized in _UNITS.get(meaning, ())


def unit_factor(meaning: str, unit: str, spelled_in: str = "") -> Decimal:
    """Return the factor from this unit to the model's. Raises BadValue if it is unknown or ambiguous.

    If `unit` was put in lower case, `spelled_in` is the original text, in which MB can be told from Mb.
    """
    normalized = normalize(unit)
    if not is_unit(meaning, normalized):
        raise BadValue(f"{shown(unit)} is not a unit of {meaning}; use {_EXAMPLES[meaning]}")
    if found := _BITS_OR_BYTES.search(spelled_in or unit):
        prefix = found[0][0]
        raise BadValue(f"{shown(spelled_in or unit)} may mean bits or bytes; write {prefix}bit/s or {prefix}byte/s")
    return _UNITS[meaning][normalized]
