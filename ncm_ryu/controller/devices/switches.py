"""Brings each switch to the desired rules, whatever it held before."""

import asyncio
import contextlib
import hashlib
import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from ncm_ryu.controller.devices.desired import DesiredState
from ncm_ryu.controller.devices.meters import Meters
from ncm_ryu.controller.model.channel import (
    COOKIE_MARK,
    COUNTED_BIT,
    GROUP_IDS,
    AddFlow,
    AddGroup,
    Change,
    Channel,
    Counters,
    DeleteFlow,
    DeleteGroup,
)
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Port, Priority, Rule, Rules

log = logging.getLogger(__name__)


def cookie(rule: Rule, group: int | None, meter: int | None = None) -> int:
    """Names a flow by its content, so that a list of cookies tells what a switch holds."""
    content = repr((rule.priority, rule.match, rule.outputs, group, *([meter] if meter else []))).encode()
    digest = int.from_bytes(hashlib.blake2b(content, digest_size=6).digest()) % COUNTED_BIT
    return COOKIE_MARK | (COUNTED_BIT if rule.counted else 0) | digest


@dataclass
class _Connection:
    """A connected switch, and what it holds. `known` is false whenever that must be read from the switch again."""

    open_channel: Channel | None
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    known: bool = False
    cookies: set[int] = field(default_factory=set)
    groups: dict[int, tuple[int, ...]] = field(default_factory=dict)
    flows: dict[Rule, AddFlow] = field(default_factory=dict)
    meters: Meters = field(default_factory=Meters)
    changed_ports: set[int] = field(default_factory=set)
    synced: tuple[int, bool] | None = None
    """The revision of the desired state that it was last brought to, and whether unknown rules were kept."""

    @property
    def channel(self) -> Channel:
        """Work that was queued for a connection fails at once when that has ended, and does not wait for answers."""
        if self.open_channel is None:
            raise DeviceError("it disconnected")
        return self.open_channel

    async def sync(self, desired: set[Rule], *, keep_unknown: bool) -> dict[Rule, str]:
        """Add groups, then add flows, then remove what is left over, with a barrier after each. Return refused rules.

        A group is never modified. Its flow moves to another group instead, which is atomic.
        """
        was_known, self.known = self.known, True
        try:
            refused = await self._sync(desired, was_known, keep_unknown)
        except BaseException:
            self.known = False
            raise
        self.known = self.known and not refused
        return {change.rule: why for change, why in refused.items() if isinstance(change, AddFlow)}

    async def _sync(self, desired: set[Rule], known: bool, keep_unknown: bool) -> dict[Change, str]:
        if not known:
            self._note_changes(self.flows)
            self.cookies, self.groups = set(await self.channel.flows()), await self.channel.groups()
            await self.meters.read(self.channel)
            self.flows = {}
        added, removed = desired - self.flows.keys(), self.flows.keys() - desired
        self._note_changes(added | removed)
        ids = {outputs: group for group, outputs in self.groups.items()}
        free = (group for group in GROUP_IDS if group not in self.groups)
        new_groups = [AddGroup(next(free), each) for each in {r.outputs for r in added if r.needs_group} - ids.keys()]
        ids |= {change.outputs: change.group for change in new_groups}
        self.groups |= {change.group: change.outputs for change in new_groups}
        refused = await self._apply(new_groups)
        await self.meters.add(self.channel, added)

        gone = {self.flows.pop(rule).cookie for rule in removed}
        new_flows = [
            _flow(rule, ids[rule.outputs] if rule.needs_group else None, self.meters.of(rule)) for rule in added
        ]
        self.flows |= {flow.rule: flow for flow in new_flows}
        # An unknown flow that was kept may have been overwritten since, so only cookies that were just read count.
        missing = [flow for flow in new_flows if known or flow.cookie not in self.cookies]
        self.cookies.update(flow.cookie for flow in missing)  # Someone may delete one before the barrier is answered.
        refused |= await self._apply(missing)

        ours = {flow.cookie for flow in self.flows.values()}
        unknown = self.cookies - ours - gone
        kept = {each for each in unknown if not each & COUNTED_BIT} if keep_unknown else set()
        self.cookies = ours | kept
        await self._apply(map(DeleteFlow, (gone | unknown) - self.cookies))
        unused = self.groups.keys() - {flow.group for flow in self.flows.values()}
        self.groups = {group: outputs for group, outputs in self.groups.items() if group not in unused}
        await self._apply(map(DeleteGroup, unused))
        await self.meters.keep_only(self.channel, {flow.meter for flow in self.flows.values()})
        return refused

    def _note_changes(self, rules: Iterable[Rule]) -> None:
        self.changed_ports.update(port for rule in rules if rule.priority == Priority.STREAM for port in rule.ports)

    async def count(self) -> Counters:
        """Read the counters, and notice if the flows of multicast sessions are not those that we installed."""
        ports, flows = await asyncio.gather(self.channel.sent_bytes(), self.channel.flows(counted_only=True))
        self.known = self.known and flows.keys() == {each for each in self.cookies if each & COUNTED_BIT}
        rules = {flow.rule: flows[flow.cookie] for flow in self.flows.values() if flow.cookie in flows}
        changed, self.changed_ports = frozenset(self.changed_ports), set()
        return Counters(asyncio.get_running_loop().time(), ports, rules, changed)

    async def _apply(self, changes: Iterable[Change]) -> dict[Change, str]:
        batch = list(changes)
        return dict(await self.channel.apply(batch)) if batch else {}


def _flow(rule: Rule, group: int | None, meter: int | None) -> AddFlow:
    return AddFlow(rule, cookie(rule, group, meter), group, meter)


class Switches:
    """The desired rules of all switches. Installing, removing and reconnecting all use the same reconciliation."""

    def __init__(self, base_rules: Iterable[Rule], *, police: bool = True) -> None:
        """Every switch gets the `base_rules`. Without `police`, none gets a meter."""
        self._base_rules, self._police = frozenset(base_rules), police
        self._desired = DesiredState[int, Rule]()
        self._connections: dict[int, _Connection] = {}
        self.keep_unknown = False
        """While this is set, unicast rules from before a restart stay, until discovery has derived them again."""
        self.last_sync_s = 0.0
        """How long the latest reconciliation took. It grows with any backlog between the switches and this loop."""

    def connect(self, dpid: int, channel: Channel) -> None:
        if dpid in self._connections:
            self._connections[dpid].open_channel = None
        self._connections[dpid] = _Connection(channel, meters=Meters(enabled=self._police))

    def disconnect(self, dpid: int, channel: Channel) -> bool:
        """Forget a connection. Return False if a newer one has already taken its place."""
        current = dpid in self._connections and self._connections[dpid].channel is channel
        if current:
            self._connections.pop(dpid).open_channel = None
        return current

    def lost(self, dpid: int, cookie: int) -> bool:
        """Note that a switch has removed a flow. Return True if that is the first sign that someone else changed it."""
        connection = self._connections.get(dpid)
        if connection is None or not connection.known or cookie not in connection.cookies:
            return False
        connection.known = False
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

    def set_desired(self, owner: Hashable, rules: Rules) -> set[int]:
        """Replace all of the owner's rules. Returns the switches where that changes something."""
        return self._desired.replace(owner, rules)

    async def install(self, owner: Hashable, rules: Rules) -> None:
        """Replace all of the owner's rules, and reconcile those of the changed switches that answer."""
        await asyncio.gather(*map(self.reconcile, self.set_desired(owner, rules)))

    async def confirm(self, dpid: int, rules: Iterable[Rule] = ()) -> None:
        """Reconcile one switch. Raises DeviceError unless it then holds `rules`."""
        connection = self._connections.get(dpid)
        if connection is None:
            raise DeviceError("it is not connected")
        async with connection.lock:
            revision = self._desired.revisions[dpid], self.keep_unknown
            if connection.known and connection.synced == revision:
                return  # An earlier caller in the queue has done this work too.
            clock = asyncio.get_running_loop().time
            start_s = clock()
            refused = await connection.sync({*self._base_rules, *self._desired.at(dpid)}, keep_unknown=revision[1])
            connection.synced, self.last_sync_s = revision, clock() - start_s
        if reasons := [refused[rule] for rule in rules if rule in refused]:
            raise DeviceError(f"it refused a rule ({reasons[0]})")

    async def audit(self) -> dict[int, Counters]:
        """Read every switch's counters, and put right any that does not hold what it should."""
        found = {}

        async def visit(dpid: int, connection: _Connection) -> None:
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
