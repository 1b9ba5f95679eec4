"""Gives the controller one connection for each datapath id, however many connections claim that id.

A second claim comes from a switch that has reconnected before its old connection was seen to die, from a switch that
is connected twice, or from another switch with the same id. In each case the first connection stays active for as
long as it answers. The others stay open on standby, because a switch that is turned away only reconnects.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ncm_ryu.controller.model.channel import Channel, PortState
from ncm_ryu.openflow.connection import ANSWER_S, OpenFlowChannel
from ncm_ryu.openflow.repeats import Repeats

log = logging.getLogger(__name__)

_FIRST_ANSWER_S = 1.0
"""This is short, because a switch that has reconnected is not served until it has passed."""
_ASK_EVERY_S = 1.0


@dataclass(eq=False)
class Claim:
    """A connection, and the switch that it says it leads to."""

    dpid: int
    bridge: str
    host: str
    ports: dict[int, PortState]
    channel: OpenFlowChannel

    def __str__(self) -> str:
        return f"{self.bridge} at {self.host}"


class Arbiter:
    """Reports only active connections to the controller. All its methods run on the controller's loop."""

    def __init__(
        self,
        switch_up: Callable[[int, str, Iterable[PortState], Channel], None],
        switch_down: Callable[[int, Channel], None],
        port_changed: Callable[[int, PortState], None],
    ) -> None:
        self._switch_up, self._switch_down, self._port_changed = switch_up, switch_down, port_changed
        self._active: dict[int, Claim] = {}
        self._standby: dict[Claim, asyncio.Task[None]] = {}
        self._repeats = Repeats()

    def connected(self, claim: Claim) -> None:
        if claim.dpid in self._active:
            self._standby[claim] = asyncio.create_task(self._stand_by(claim))
        else:
            self._activate(claim)

    def disconnected(self, claim: Claim) -> None:
        claim.channel.closed()
        if claim in self._standby:
            del self._standby[claim]
        elif self._is_active(claim):
            self._replace(claim)

    def port_changed(self, claim: Claim, state: PortState) -> None:
        claim.ports[state.number] = state
        self.if_active(claim, self._port_changed, claim.dpid, state)

    def if_active(self, claim: Claim, handler: Callable[..., object], *args: object) -> None:
        """Pass an event to its handler, unless it came over a connection that is on standby or was replaced."""
        if self._is_active(claim):
            handler(*args)

    def _is_active(self, claim: Claim) -> bool:
        return self._active.get(claim.dpid) is claim

    def _activate(self, claim: Claim) -> None:
        self._standby.pop(claim, None)
        self._active[claim.dpid] = claim
        self._switch_up(claim.dpid, claim.bridge, list(claim.ports.values()), claim.channel)

    def _replace(self, old: Claim) -> None:
        """Go on with the same switch's newest connection, or else with the switch that has waited longest."""
        waiting = [claim for claim in self._standby if claim.dpid == old.dpid]
        if spares := [claim for claim in waiting if claim.channel.is_same_switch(old.channel)]:
            self._activate(spares[-1])  # The switch never left, so its links stay up.
            return
        del self._active[old.dpid]
        self._switch_down(old.dpid, old.channel)
        if waiting:
            log.info("switch %s has gone, so %s takes over datapath id %016x", old, waiting[0], old.dpid)
            self._activate(waiting[0])

    async def _stand_by(self, claim: Claim) -> None:
        """Keep asking the active connection, and close it if it is silent while this one answers."""
        has_answered = None
        while claim in self._standby:
            if not await claim.channel.answers(ANSWER_S) or claim not in self._standby:
                continue
            active = self._active[claim.dpid]
            alive = await active.channel.answers(ANSWER_S if active is has_answered else _FIRST_ANSWER_S)
            if not self._is_active(active) or claim not in self._standby:
                continue
            if alive:
                has_answered = active
                self._report(active, claim)
                await asyncio.sleep(_ASK_EVERY_S)
            else:
                log.info("switch %s no longer answers on its old connection; closing that", active)
                active.channel.hang_up()
                self.disconnected(active)

    def _report(self, active: Claim, claim: Claim) -> None:
        same = claim.channel.is_same_switch(active.channel)
        if not self._repeats.is_new((claim.dpid, str(active), str(claim), same)):
            return
        if same:
            log.info("switch %s is connected twice; the second connection is kept as a spare", active)
        else:
            log.warning(
                "switch %s has the same datapath id, %016x, as switch %s, and is ignored until that has gone; "
                "give it its own with `ovs-vsctl set bridge %s other_config:datapath-id=ID`, in 16 hex digits",
                claim,
                claim.dpid,
                active,
                claim.bridge,
            )
