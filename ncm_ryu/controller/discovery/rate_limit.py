"""Limits what one port may send to the controller."""

import logging
from collections import defaultdict
from collections.abc import Callable

from ncm_ryu.controller.model.rules import Port, Priority, Rule, Rules, rule
from ncm_ryu.controller.model.traffic import CONTROL_TRAFFIC, Traffic, matches

log = logging.getLogger(__name__)

FRAMES_PER_S, BURST = 100, 300
DATA_FRAMES_PER_S, DATA_BURST = 500, 3000
"""The limit for multicast data, which reaches the controller at its full rate until its rules are installed."""
MUTE_S = 10.0


class RateLimiter:
    """A token bucket for each port and kind of frame.

    When one runs dry, the port is muted: the switch itself drops those frames for a while, since even reading them
    would take the controller's time. Streams that have their rules are not affected.
    """

    def __init__(self, install: Callable[[Rules], None], label: Callable[[Port], str], *, ipv6: bool) -> None:
        self._install, self._label, self._ipv6 = install, label, ipv6
        self._full_s: dict[tuple[Port, Traffic], float] = {}
        self._muted: dict[tuple[Port, Traffic], float] = {}
        self.muted_total = 0

    def is_muted(self, port: Port, kind: Traffic) -> bool:
        return (port, kind) in self._muted

    def muted_ports(self, kind: Traffic) -> set[Port]:
        return {port for port, muted in self._muted if muted == kind}

    def charge(self, port: Port, kind: Traffic, now_s: float) -> None:
        rate, burst = (DATA_FRAMES_PER_S, DATA_BURST) if kind == Traffic.MULTICAST else (FRAMES_PER_S, BURST)
        full_s = self._full_s[port, kind] = max(now_s, self._full_s.get((port, kind), 0.0)) + 1 / rate
        if full_s - now_s > burst / rate:
            self.mute(port, kind, now_s, f"floods the controller with {kind.value} frames")

    def mute(self, port: Port, kind: Traffic, now_s: float, why: str) -> None:
        if not self.is_muted(port, kind):
            log.warning("port %s %s; muted for %g s", self._label(port), why, MUTE_S)
            self._muted[port, kind], self.muted_total = now_s + MUTE_S, self.muted_total + 1
            self._install(self._rules())

    def tick(self, now_s: float) -> None:
        self._full_s = {key: full_s for key, full_s in self._full_s.items() if full_s > now_s}
        if any(until_s <= now_s for until_s in self._muted.values()):
            self._muted = {key: until_s for key, until_s in self._muted.items() if until_s > now_s}
            self._install(self._rules())

    def _rules(self) -> Rules:
        """Broadcasts and unknown unicast need no drop rule, as `lan.flooding` takes a muted port's rules away."""
        priorities = dict.fromkeys(CONTROL_TRAFFIC, Priority.MUTE) | {Traffic.MULTICAST: Priority.MUTE_NEW_STREAMS}
        rules: defaultdict[int, list[Rule]] = defaultdict(list)
        for port, kind in self._muted:
            if kind in priorities:
                rules[port.dpid] += (
                    rule(priorities[kind], [], each, port.number) for each in matches(kind, ipv6=self._ipv6)
                )
        return {dpid: tuple(found) for dpid, found in rules.items()}
