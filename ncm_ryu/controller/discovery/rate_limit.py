"""Limits what one port may send to the controller."""

import logging
from collections.abc import Callable

from ncm_ryu.controller.model.rules import IGMP, IPV4, Port, Priority, Rule, Rules, rule

log = logging.getLogger(__name__)

FRAMES_PER_S = 100
BURST = 300
MUTE_S = 10.0


class RateLimiter:
    """A token bucket for each port and EtherType. When one runs dry, the switch itself drops those frames
    for a while: even reading them would take the controller's time.
    """

    def __init__(self, install: Callable[[Rules], None], label: Callable[[Port], str]) -> None:
        self._install, self._label = install, label
        self._full_s: dict[tuple[Port, int], float] = {}
        self._muted: dict[tuple[Port, int], float] = {}
        self.muted_total = 0

    def is_muted(self, port: Port, ethertype: int) -> bool:
        return (port, ethertype) in self._muted

    def charge(self, port: Port, ethertype: int, now_s: float) -> None:
        key = port, ethertype
        self._full_s[key] = max(now_s, self._full_s.get(key, 0.0)) + 1 / FRAMES_PER_S
        if self._full_s[key] - now_s > BURST / FRAMES_PER_S:
            log.warning("port %s floods frames of type %04x; muted for %g s", self._label(port), ethertype, MUTE_S)
            self._muted[key], self.muted_total = now_s + MUTE_S, self.muted_total + 1
            self._install(self._rules())

    def tick(self, now_s: float) -> None:
        self._full_s = {key: full_s for key, full_s in self._full_s.items() if full_s > now_s}
        if any(until_s <= now_s for until_s in self._muted.values()):
            self._muted = {key: until_s for key, until_s in self._muted.items() if until_s > now_s}
            self._install(self._rules())

    def _rules(self) -> Rules:
        rules: dict[int, tuple[Rule, ...]] = {}
        for port, ethertype in self._muted:
            protocol = {"ip_proto": IGMP} if ethertype == IPV4 else {}
            drop = rule(Priority.MUTE, [], in_port=port.number, eth_type=ethertype, **protocol)
            rules[port.dpid] = (*rules.get(port.dpid, ()), drop)
        return rules
