"""Parses numbers as people write them: `2,5`, `1 234.5`, `5 ms`, `1 Gbit/s`."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property
from typing import SupportsFloat

from topologies.draft import BadValue
from topologies.limits import MAX_AMOUNT
from topologies.units import ONE, PERCENT, unit_factor
from topologies.wording import shown

DECIMAL_MARKS = {"point": ".", "comma": ","}

_PLAIN = re.compile(r"[0-9]++(?:\.[0-9]*+)?")
# The digits are an atomic group, because in Debian 12's Python a possessive group wrongly keeps a trailing space.
_AMOUNT = re.compile(
    r"(?P<currency>[$€£¥])? ?(?P<sign>[-+]?)(?P<digits>[.,]?[0-9](?>(?:[0-9.,]|[ '’](?=[0-9]))*))"
    r"(?P<exponent>[eE][-+]?[0-9]+)? *(?P<unit>(?:[^\W\d]|[%$€£¥])[^\d+]*)?"
)
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SPELLINGS = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*)(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


class Amounts:
    """Reads the amounts of one file. Whether 1,234 is a fraction is decided from the file's other numbers."""

    def __init__(self, decimal: str | None, point_is_usual: bool, texts: Callable[[], Iterable[str]]) -> None:
        self._given_mark = DECIMAL_MARKS[decimal] if decimal else None
        self._point_is_usual = point_is_usual
        self._texts = texts
        self._currency = ""
        self.note = ""

    def read(self, value: object, meaning: str, factor: Decimal, capacity: float) -> float:
        """Convert a value to the model's unit. Raises BadValue.

        `factor` is for the unit in the attribute's name, and a unit beside the number overrides it. A percentage is
        taken of `capacity`.
        """
        if not isinstance(value, str):
            number = as_float(value)
        elif _PLAIN.fullmatch(value) and (value[-4:-3] != "." or self._point_is_decimal):
            number = float(value)
        else:
            number, unit = self._split(value)
            if unit:
                factor = unit_factor(meaning, unit)
                if meaning == "cost":
                    self._check_currency(unit)
        if not math.isfinite(number):
            raise BadValue(f"{shown(value)} is not finite; give a number, or leave it empty for the default")
        if number < 0:
            raise BadValue(f"{shown(value)} is negative; a {meaning} is 0 or more")
        if factor is not ONE:  # In decimal, so that 0.0041 s is the same float as 4.1 ms.
            number = float(Decimal(repr(number)) * factor * (Decimal(repr(capacity)) if factor is PERCENT else 1))
        if meaning == "loss" and number >= 1:
            hint = f"for a percentage, write {number:g}%" if factor is ONE and number < 100 else "leave the link out"
            raise BadValue(f"{shown(value)} is not a loss, which is from 0 to below 1, or below 100%; {hint}")
        if number > MAX_AMOUNT:
            raise BadValue(f"{shown(value)} is above the limit of {MAX_AMOUNT:g}; check its unit")
        return abs(number)

    def _split(self, text: str) -> tuple[float, str]:
        parts = _parts(text)
        if parts and (mark := self._mark(parts, text)):
            digits = re.sub(f"[^0-9{mark}]", "", parts["digits"]).replace(mark, ".")
            return float(parts["sign"] + digits + (parts["exponent"] or "")), parts["unit"] or parts["currency"] or ""
        if text.strip().lstrip("+-").lower() in ("nan", "inf", "infinity", "∞"):
            return math.nan, ""
        raise BadValue(f"{shown(text)} is not a number; write one, or leave it empty for the default")

    def _mark(self, parts: re.Match[str], text: str) -> str | None:
        """Decide which character is this number's decimal mark. Returns None if it is no number with either."""
        ambiguous = _AMBIGUOUS.fullmatch(parts["digits"])
        if not ambiguous or parts["exponent"]:
            return ambiguous[1] if ambiguous else next(iter(_possible_marks(parts)), None)
        if self._given_mark:
            return self._given_mark
        if ambiguous[1] == "." and self._point_is_decimal:
            return "."
        whole, fraction = parts["digits"].split(ambiguous[1])
        if len(self._marks_in_use) != 1:
            raise BadValue(
                f"{shown(text)} is ambiguous: it may be {whole}{fraction} or a number between {whole} and "
                f"{int(whole) + 1}; give --decimal point or --decimal comma"
            )
        (mark,) = self._marks_in_use
        if mark != ambiguous[1] and not self.note:
            self.note = (
                f"{shown(parts['digits'])} is read as {whole}{fraction}, since other numbers have {mark!r} as "
                "their decimal mark; --decimal changes that"
            )
        return mark

    @cached_property
    def _point_is_decimal(self) -> bool:
        if self._given_mark:
            return self._given_mark == "."
        return self._marks_in_use == {"."} or (self._point_is_usual and not self._marks_in_use)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        numbers = filter(None, map(_parts, {text for text in self._texts() if "." in text or "," in text}))
        return {marks[0] for marks in map(_possible_marks, numbers) if len(marks) == 1}

    def _check_currency(self, currency: str) -> None:
        self._currency = self._currency or currency
        if currency != self._currency:
            raise BadValue(f"costs are in both {shown(self._currency)} and {shown(currency)}; use one currency")


def as_float(value: object) -> float:
    """Convert a Python or NumPy number. Raises BadValue for anything else, such as a boolean or a list."""
    if type(value) is float:
        return value
    try:
        if type(value) is int or (isinstance(value, SupportsFloat) and not isinstance(value, bool)):
            return float(value)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        pass
    raise BadValue(f"{shown(value)} is not a number; give one number")


def _parts(text: str) -> re.Match[str] | None:
    return _AMOUNT.fullmatch(unicodedata.normalize("NFKC", text).strip().replace("−", "-"))


def _possible_marks(parts: re.Match[str]) -> list[str]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(parts["digits"])]
