"""Keeps one switch's meters in step with the rules that want policing."""

import contextlib
import logging
from collections.abc import Iterable

from ncm_ryu.controller.model.channel import METER_IDS, Channel, DeleteMeter, SetMeter
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Meter, Rule

log = logging.getLogger(__name__)
_BURST_S = 0.1
_LEAST_BURST_KBIT = 560
"""The fragments of one datagram of 64 kB must pass together."""


class Meters:
    """A switch that refuses a meter still gets the rule, without policing."""

    def __init__(self, *, enabled: bool = True) -> None:
        self._enabled = enabled
        self._kbps: dict[int, int] = {}
        self._has_warned = False

    async def read(self, channel: Channel) -> None:
        self._kbps = {}
        with contextlib.suppress(DeviceError):  # A switch without meters may refuse even the question.
            self._kbps = await channel.meters()

    async def add(self, channel: Channel, rules: Iterable[Rule]) -> None:
        """Give the switch the meters of these rules, before it gets the rules."""
        wanted = {_number(rule.police): rule.police.kbps for rule in rules if rule.police and self._enabled}
        changes = [
            SetMeter(number, kbps, max(_LEAST_BURST_KBIT, round(_BURST_S * kbps)), number in self._kbps)
            for number, kbps in wanted.items()
            if self._kbps.get(number) != kbps
        ]
        refused = await channel.apply(changes) if changes else {}
        self._kbps |= {change.meter: change.kbps for change in changes if change not in refused}
        if refused and not self._has_warned:
            self._has_warned = True
            log.warning("a switch refused a meter (%s), so a tree from it is not policed", next(iter(refused.values())))

    def of(self, rule: Rule) -> int | None:
        """Return the number of the rule's meter, if it wants one and the switch has it."""
        number = _number(rule.police) if rule.police and self._enabled else None
        return number if number in self._kbps else None

    async def keep_only(self, channel: Channel, numbers: set[int | None]) -> None:
        """Remove the other meters. Their flows must be gone, as a switch would delete those with them."""
        if unused := [DeleteMeter(number) for number in self._kbps.keys() - numbers]:
            self._kbps = {number: kbps for number, kbps in self._kbps.items() if number in numbers}
            await channel.apply(unused)


def _number(meter: Meter) -> int:
    return METER_IDS[meter.session % len(METER_IDS)]
