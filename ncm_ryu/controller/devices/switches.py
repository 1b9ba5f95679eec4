"""Holds the desired rules of all switches, and has each reconciled with them."""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable

from ncm_ryu.controller.devices.connected import ConnectedSwitch, Sync, cookie
from ncm_ryu.controller.devices.desired import DesiredState
from ncm_ryu.controller.devices.marking import mark
from ncm_ryu.controller.devices.meters import Meters
from ncm_ryu.controller.model.channel import Channel, Counters
from ncm_ryu.controller.model.detour import Detour
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Match, Port, Priority, Rule, Rules
from ncm_ryu.controller.model.tasks import Tasks

log = logging.getLogger(__name__)

_PATIENCE_S = 0.5


class Switches:
    """The desired rules of all switches. Installing, removing and reconnecting all use the same reconciliation."""

    def __init__(self, base_rules: Iterable[Rule], *, police: bool = True) -> None:
        """Every switch gets the `base_rules`. Without `police`, none gets a meter."""
        self._base_rules, self._police = frozenset(base_rules), police
        self._desired = DesiredState[int, Rule]()
        self._connections: dict[int, ConnectedSwitch] = {}
        self._diverted: frozenset[Match] = frozenset()
        self._tasks = Tasks()
        self._reconciling: set[Sync] = set()
        self.listeners: list[Callable[[int, Callable[[Rule], bool]], None]] = []
        """Before a switch that has connected is changed, these get its id, and a test for the plain rules it holds."""
        self.keep_unknown = False
        """While this is set, unicast rules from before a restart stay, until discovery has derived them again."""
        self.last_sync_s = 0.0
        """How long the latest reconciliation took. It grows with any backlog between the switches and this loop."""

    def connect(self, dpid: int, channel: Channel) -> None:
        if dpid in self._connections:
            self._connections[dpid].open_channel = None
        self._connections[dpid] = ConnectedSwitch(channel, meters=Meters(enabled=self._police), diverted=self._diverted)

    def disconnect(self, dpid: int, channel: Channel) -> bool:
        """Forget a connection. Return False if a newer one has already taken its place."""
        current = dpid in self._connections and self._connections[dpid].channel is channel
        if current:
            self._connections.pop(dpid).open_channel = None
        return current

    def flow_removed(self, dpid: int, cookie: int) -> bool:
        """Return whether this is the first sign that someone else has changed the switch, and if so, restore it.

        The guards against marked frames go ahead, since a reconciliation that is under way counts on them.
        """
        if dpid not in self._connections or not self._connections[dpid].has_lost(cookie):
            return False
        self.add_at_once({dpid: tuple(rule for rule in self._base_rules if rule.priority == Priority.STRAY_MARKED)})
        return True

    def emit(self, frames: Iterable[tuple[Port, bytes]]) -> None:
        by_switch = defaultdict(list)
        for port, frame in frames:
            by_switch[port.dpid].append((port.number, frame))
        for dpid in by_switch.keys() & self._connections.keys():
            self._connections[dpid].channel.emit(by_switch[dpid])

    async def received_frames(self, port: Port) -> int:
        """Read one port's counter, without waiting for a reconciliation. Raises DeviceError if there is no answer."""
        if port.dpid not in self._connections:
            raise DeviceError("it is not connected")
        return await self._connections[port.dpid].channel.received_frames(port.number)

    def limits(self) -> tuple[set[int], set[int]]:
        """Return the switches that have refused fast-failover groups, and those that have no room for detours."""
        full = {dpid for dpid, connection in self._connections.items() if connection.is_full}
        return {dpid for dpid, connection in self._connections.items() if connection.lacks_failover}, full

    def divert(self, detours: Iterable[Detour]) -> None:
        """Send the frames of these detours' links round them, whatever the ports' state, and no others."""
        self._diverted = frozenset(mark(detour, coded=coded) for detour in detours for coded in (False, True))
        for connection in self._connections.values():
            connection.diverted = self._diverted
            self._tasks.spawn(connection.divert())

    def add_at_once(self, rules: Rules) -> None:
        """Send plain rules ahead of any reconciliation that is under way. The next one keeps those that are desired."""

        async def add(dpid: int, connection: ConnectedSwitch) -> None:
            await connection.add_at_once(rules[dpid])
            self.reconcile_soon([dpid])

        for dpid in rules.keys() & self._connections.keys():
            self._tasks.spawn(add(dpid, self._connections[dpid]))

    def recognize(self, dpid: int, rules: Iterable[Rule]) -> None:
        """Name plain rules from before a restart, so that `keep_unknown` does not keep them."""
        self._connections[dpid].unsynced.update(cookie(rule, None) for rule in rules)

    def reconcile_soon(self, dpids: Iterable[int]) -> None:
        """Reconcile these switches in the background."""
        for dpid in self._connections.keys() & dpids:
            if (task := self._next_sync(dpid)) not in self._reconciling:
                self._reconciling.add(task)
                task.add_done_callback(self._reconciling.discard)

    async def catch_up(self) -> None:
        """Wait for the background reconciliations, but not long for a switch that does not answer."""
        if self._reconciling:
            await asyncio.wait(self._reconciling, timeout=_PATIENCE_S)

    def set_desired(self, owner: Hashable, rules: Rules) -> set[int]:
        """Replace all of the owner's rules. Returns the switches where that changes something."""
        return self._desired.replace(owner, rules)

    async def install(self, owner: Hashable, rules: Rules) -> None:
        """Replace all of the owner's rules, and reconcile those of the changed switches that answer."""
        await asyncio.gather(*map(self.reconcile, self.set_desired(owner, rules)))

    async def confirm(self, dpid: int, rules: Iterable[Rule] = ()) -> None:
        """Reconcile one switch. Raises DeviceError unless it then holds `rules`."""
        if dpid not in self._connections:
            raise DeviceError("it is not connected")
        refused = await asyncio.shield(self._next_sync(dpid))
        if isinstance(refused, DeviceError):
            raise DeviceError(str(refused))
        slots = {rule.slot for rule in rules} if refused else ()
        if reasons := [why for rule, why in refused.items() if rule.slot in slots]:
            raise DeviceError(f"it refused a rule ({reasons[0]})")

    async def audit(self) -> dict[int, Counters]:
        """Read every switch's counters, and put right any that does not hold what it should."""
        found = {}

        async def visit(dpid: int, connection: ConnectedSwitch) -> None:
            with contextlib.suppress(DeviceError):
                async with connection.lock:
                    found[dpid] = await connection.count()
            if not connection.known:
                await self.reconcile(dpid)

        await asyncio.gather(*(visit(dpid, connection) for dpid, connection in self._connections.items()))
        return found

    async def reconcile(self, dpid: int) -> None:
        """Reconcile one switch if it answers; otherwise that happens when it is back."""
        try:
            await self.confirm(dpid)
        except DeviceError as error:
            log.debug("switch %016x is left for later: %s", dpid, error)

    def _next_sync(self, dpid: int) -> Sync:
        connection = self._connections[dpid]

        async def in_turn() -> dict[Rule, str] | DeviceError:
            async with connection.lock:
                connection.next_sync = None
                try:
                    return await self._sync(dpid, connection)
                except DeviceError as error:
                    return error

        connection.next_sync = connection.next_sync or self._tasks.spawn(in_turn())
        return connection.next_sync

    async def _sync(self, dpid: int, connection: ConnectedSwitch) -> dict[Rule, str]:
        if connection.is_new:
            await connection.read()
            if self._connections.get(dpid) is not connection:
                raise DeviceError("it disconnected")
            connection.is_new = False
            for listener in self.listeners:
                listener(dpid, lambda rule: cookie(rule, None) in connection.cookies)
        revision = self._desired.revisions[dpid], self.keep_unknown
        if connection.known and connection.synced == revision and not connection.unsynced:
            return {}
        clock = asyncio.get_running_loop().time
        start_s = clock()
        refused = await connection.sync(set(self._desired.at(dpid)) | self._base_rules, keep_unknown=revision[1])
        connection.synced, self.last_sync_s = revision, clock() - start_s
        return refused
