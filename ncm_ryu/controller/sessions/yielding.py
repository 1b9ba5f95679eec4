"""Decides which links automatic sessions must leave to requests.

A link on which nothing is reserved is open to all, as in any LAN. On any other, automatic sessions share what the
requests leave over, the slowest streams first.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.view import PortPair, View

_ALLOWANCE = 0.02
"""This share of a link stays open even if all of it is reserved, so that discovery protocols keep working."""


class Leftovers:
    """What the requests leave of the links at one moment, and which automatic sessions fit into that."""

    def __init__(
        self, view: View, reserved_mbps: Mapping[PortPair, float], sessions: Iterable[Session], meter: StreamMeter
    ) -> None:
        self._meter = meter
        capacities = {ports: view.capacities_mbps.get(ports, 0.0) for ports in reserved_mbps}
        self._left_mbps = {ports: (1 + _ALLOWANCE) * capacities[ports] - mbps for ports, mbps in reserved_mbps.items()}
        self.crowded = frozenset(ports for ports, mbps in reserved_mbps.items() if mbps > capacities[ports] / 2)
        """A stream of unknown rate keeps off these links if it can."""
        self._fitting: defaultdict[PortPair, set[Session]] = defaultdict(set)
        automatic = [session for session in sessions if session.automatic] if reserved_mbps else []
        for session in sorted(automatic, key=lambda session: meter.peak_mbps(session.stream)):
            for ports in session.current.deployment.reserved_mbps.keys() & self._left_mbps.keys():
                if (mbps := self._needs_mbps(session, ports)) <= self._left_mbps[ports]:
                    self._left_mbps[ports] -= mbps
                    self._fitting[ports].add(session)

    def closed_to(self, session: Session) -> frozenset[PortPair]:
        """The links on which this automatic session would crowd out a request."""
        return frozenset(
            ports
            for ports, left_mbps in self._left_mbps.items()
            if session not in self._fitting[ports] and self._needs_mbps(session, ports) > max(0.0, left_mbps)
        )

    def _needs_mbps(self, session: Session, ports: PortPair) -> float:
        """A tree puts its whole rate on each link. A relay puts at most one unit flow there."""
        mbps, deployment = self._meter.peak_mbps(session.stream), session.current.deployment
        return min(mbps, deployment.reserved_mbps.get(ports, mbps)) if deployment.recipes else mbps
