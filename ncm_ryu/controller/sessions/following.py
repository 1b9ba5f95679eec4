"""Decides when an automatic session has outgrown its tree, and when one tree is enough again."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.view import PortPair, View

log = logging.getLogger(__name__)

_FULL = 0.95
_BEYOND_DOUBT = 1.3
"""A rule's counter lags by up to half a second, so a rate from it can be a quarter too high."""
_MARGIN = 1.3
"""A stream is planned for this many times its measured rate."""
_LOW, _LOW_FOR_S = 0.6, 6.0
"""It goes back once it has stayed below this share of what its tree could carry, for this long."""


@dataclass
class _Grown:
    tree_mbps: float
    high_at_s: float


class RateFollower:
    """Sets `Session.following_mbps`, and the supervisor then replans the session."""

    def __init__(self, meter: StreamMeter, carried_mbps: Mapping[PortPair, float]) -> None:
        self._meter, self._carried_mbps = meter, carried_mbps
        self._grown: dict[Session, _Grown] = {}

    def update(self, sessions: Iterable[Session], view: View, now_s: float) -> None:
        """`sessions` are those that follow their rate. The meter must have been read just now."""
        grown, self._grown = self._grown, {}
        for session in sessions:
            mbps, routing = self._meter.mbps(session.stream), session.current.routing
            state = grown.get(session)
            if state is None and routing.mbps and not session.current.followed_mbps:  # It grew before a restart.
                state, session.following_mbps = _Grown(self._narrowest(session, view)[0], now_s), routing.mbps
            elif state is None:
                state = self._outgrown(session, mbps, view, now_s) if mbps else None
            elif mbps > _LOW * state.tree_mbps:
                state.high_at_s = now_s
                if session.following_mbps and mbps > _FULL * session.following_mbps:
                    session.following_mbps = _MARGIN * mbps
            elif now_s > state.high_at_s + _LOW_FOR_S:
                log.info("multicast session %d: one tree is enough again", session.id)
                state, session.following_mbps = None, None
            if state:
                self._grown[session] = state

    def _outgrown(self, session: Session, mbps: float, view: View, now_s: float) -> _Grown | None:
        tree_mbps, link = self._narrowest(session, view)
        is_full = link is not None and self._carried_mbps.get(link, 0.0) > _FULL * tree_mbps
        if mbps <= (_FULL if is_full else _BEYOND_DOUBT) * tree_mbps:
            return None
        log.info("multicast session %d: %.3g Mbit/s is too much for its tree of %.3g", session.id, mbps, tree_mbps)
        # The rate may have risen only in the last part of the reading, and a second step would lose packets again.
        session.following_mbps = max(_MARGIN * mbps, 2 * tree_mbps)
        return _Grown(tree_mbps, now_s)

    def _narrowest(self, session: Session, view: View) -> tuple[float, PortPair | None]:
        """The capacity of the session's narrowest link, and that link. One of no capacity was the only way."""
        capacities = view.capacities_mbps
        links = [ports for ports in session.current.deployment.reserved_mbps if capacities.get(ports, 0.0) > 0]
        link = min(links, key=capacities.__getitem__, default=None)
        return (capacities[link] if link else float("inf")), link
