"""Sends the heartbeats, and gives up a link or relay that stays silent.

A missed heartbeat only raises a suspicion, which a short series of further probes then tries to clear.
"""

import asyncio
import contextlib
import math
from dataclasses import dataclass

from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.liveness.targets import Target, Targets
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.tasks import Tasks

TICK_S = 0.025
"""Silence is counted in ticks, not read from the clock, so time in which the controller did not run does not count."""
_BURSTS = (1, 2, 4, 8, 16, 32)
"""The probes in each round of a check. All 63 are lost less than once in a million checks, even at 80% loss."""
_ROUND_S = 0.012
_MOST_SUSPECTS = 32


@dataclass
class _Watch:
    target: Target
    quiet: int = 0
    """The ticks since the last sign of life."""
    answered: int = -1
    received: int | None = None
    """The last reading of the counter of the target's `back` port."""

    @property
    def period(self) -> int:
        """The ticks from one heartbeat to the next."""
        return math.ceil(self.target.interval_s / TICK_S - 1e-6)


class Heartbeats:
    def __init__(self, targets: Targets, switches: Switches, tasks: Tasks) -> None:
        self._targets, self._switches, self._tasks = targets, switches, tasks
        self._watches: dict[Port, _Watch] = {}
        self._suspects: set[Port] = set()
        self._ticks = 0

    def refresh(self) -> None:
        """Follow the changes in what there is to watch."""
        if (targets := self._targets.changed(_now_s())) is not None:
            self._watches = {target.out: self._watches.get(target.out) or _Watch(target) for target in targets}
            for target in targets:
                self._watches[target.out].target = target

    def tick(self) -> None:
        """Send the heartbeats that are due. Those of one switch go together, so that it wakes only once."""
        self._ticks += 1
        frames, now_s = [], _now_s()
        for port, watch in self._watches.items():
            target, period = watch.target, watch.period
            answered, is_due = target.prober.answers(port).count, (self._ticks + port.dpid) % period == 0
            watch.quiet, watch.answered = 0 if answered != watch.answered else watch.quiet + 1, answered
            if target.by_counter:
                if is_due:
                    self._suspect(watch)
                continue
            if is_due:
                frames.append((port, target.prober.heartbeat(port, now_s)))
            if watch.quiet >= period and len(self._suspects) < _MOST_SUSPECTS:
                self._suspect(watch)
        self._switches.emit(frames)

    def _suspect(self, watch: _Watch) -> None:
        if watch.target.out not in self._suspects:
            self._suspects.add(watch.target.out)
            self._tasks.spawn(self._check(watch))

    async def _check(self, watch: _Watch) -> None:
        """A switch that does not answer proves nothing about its links or its relay."""
        target = watch.target
        try:
            with contextlib.suppress(DeviceError):
                if not await self._shows_life(watch):
                    self._give_up(target)
        finally:
            watch.quiet = 0
            self._suspects.discard(target.out)

    def _give_up(self, target: Target) -> None:
        """A link mostly fails in both directions, so the way back is checked too, even if no stream uses it yet."""
        self._watches.pop(target.out, None)
        back = self._targets.way_back(target)
        target.prober.give_up(target.out, _now_s())
        if back:
            self._suspect(_Watch(back))

    async def _shows_life(self, watch: _Watch) -> bool:
        """Look for any sign of life, in rounds of more and more probes.

        Any frame that the far port counts is such a sign, which clears a link that is only full or lossy. Each round
        waits for the switches' replies, so it lasts as long as they or the controller need to get a processor.
        """
        target, count = watch.target, self._switches.received_frames
        answers = target.prober.answers(target.out)
        answered, before = answers.count, watch.received if target.by_counter else None
        watch.received = await count(target.back)
        if before not in (None, watch.received):
            return True
        transit_s = answers.transit_s(_now_s())
        for number, burst in enumerate(_BURSTS):
            if answers.count != answered:
                return True
            self._switches.emit([(target.out, target.prober.heartbeat(target.out, _now_s()))] * burst)
            # A slow link first gets time to bring one probe, which mostly spares it the others.
            pause_s = _ROUND_S + transit_s * (target.by_counter and not number)
            replies = (count(port) for port in dict.fromkeys((target.back, target.out)))
            _, received, *_ = await asyncio.gather(asyncio.sleep(pause_s), *replies)
            if received != watch.received:
                watch.received = received
                return True
        await asyncio.sleep(_ROUND_S + transit_s + target.busy_s)  # The near switch's reply shows that all have left.
        before, watch.received = watch.received, await count(target.back)
        return watch.received != before or answers.count != answered


def _now_s() -> float:
    return asyncio.get_running_loop().time()
