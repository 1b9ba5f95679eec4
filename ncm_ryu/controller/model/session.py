"""A multicast session: what was asked for, and what it is getting."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.view import Cable, Endpoint
from ncm_ryu.controller.routing.compiler import Deployment
from ncm_ryu.controller.routing.planning import Routing


@dataclass(frozen=True)
class Service:
    """One version of a multicast session. A `provisional` plan was made in haste, and is to be improved."""

    receivers: tuple[Endpoint, ...] = ()
    routing: Routing = field(default_factory=Routing)
    deployment: Deployment = field(default_factory=Deployment)
    provisional: bool = False

    @property
    def addresses(self) -> set[str]:
        return {receiver.address for receiver in self.receivers}


@dataclass(eq=False)
class Session:
    """`source` and `named` are addresses, so that a new description of the network cannot redirect a stream."""

    id: int
    spec: SessionSpec
    source: str
    named: tuple[str, ...]
    declared: bool = False
    """It comes from the configuration file."""
    service: Service = field(default_factory=Service)
    problems: Mapping[str, str] = field(default_factory=dict)
    """Why a host, by address, or the whole (under "") does not get what was asked."""
    others: tuple[Deployment, ...] = ()
    """Deployments that are being installed or drained, and hold their links meanwhile."""
    listed: bool = False
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def group(self) -> str:
        assert self.spec.group, "the controller fills in a default"
        return self.spec.group

    @property
    def served(self) -> list[Endpoint]:
        """A broken plan may stay installed, for want of any other."""
        return [receiver for receiver in self.service.receivers if receiver.address not in self.problems]

    @property
    def state(self) -> str:
        """Degraded if someone is not served, or not in full; idle if nobody asks to be."""
        return "degraded" if self.problems else "active" if self.service.receivers else "idle"

    def reserved_mbps(self) -> dict[Cable, float]:
        """Each datagram takes one version's way, so versions that share a link share its reservation."""
        reserved: dict[Cable, float] = {}
        for deployment in (self.service.deployment, *self.others):
            for cable, mbps in deployment.reserved_mbps.items():
                reserved[cable] = max(mbps, reserved.get(cable, 0.0))
        return reserved
