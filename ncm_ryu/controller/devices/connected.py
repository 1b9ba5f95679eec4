"""Brings one connected switch to the desired rules, whatever it held before."""

import asyncio
import contextlib
import hashlib
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field

from ncm_ryu.controller.devices.groups import Groups
from ncm_ryu.controller.devices.marking import is_for_detour
from ncm_ryu.controller.devices.meters import Meters
from ncm_ryu.controller.model.channel import (
    COOKIE_MARK,
    COUNTED_BIT,
    AddFlow,
    Change,
    Channel,
    Counters,
    DeleteFlow,
)
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Match, Priority, Rule

log = logging.getLogger(__name__)

_OF_STREAMS = Priority.STREAM, Priority.MARKED
_FULL_S = 60.0
"""For this long after it has refused a rule, a switch gets no rules for detours."""
Sync = asyncio.Task[dict[Rule, str] | DeviceError]
"""A reconciliation. Its result is the refused rules, or why it failed."""


def cookie(rule: Rule, group: int | None, meter: int | None = None) -> int:
    """Names a flow by its content, so that a list of cookies tells what a switch holds."""
    content = repr(
        (rule.priority, rule.match, rule.outputs, group, *([meter] if meter else []), *rule.rewrite)
    ).encode()
    digest = int.from_bytes(hashlib.blake2b(content, digest_size=6).digest()) % COUNTED_BIT
    return COOKIE_MARK | (COUNTED_BIT if rule.counted else 0) | digest


@dataclass
class ConnectedSwitch:
    """A connected switch, and what it holds. `known` is false whenever that must be read from the switch again."""

    open_channel: Channel | None
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    next_sync: Sync | None = None
    """The reconciliation that has not begun yet. All who ask for one until then share it."""
    is_new: bool = True
    known: bool = False
    cookies: set[int] = field(default_factory=set)
    groups: Groups = field(default_factory=Groups)
    flows: dict[Rule, AddFlow] = field(default_factory=dict)
    meters: Meters = field(default_factory=Meters)
    changed_ports: set[int] = field(default_factory=set)
    unsynced: set[int] = field(default_factory=set)
    """The cookies of flows that no reconciliation has added. The next one removes those that are not desired."""
    removed_while_reading: set[int] | None = None
    synced: tuple[int, bool] | None = None
    """The revision of the desired state that it was last brought to, and whether unknown rules were kept."""
    diverted: frozenset[Match] = frozenset()
    """The marks of the detours that are taken although their links' ports may be up."""
    lacks_failover: bool = False
    full_until_s: float = 0.0

    @property
    def is_full(self) -> bool:
        return bool(self.full_until_s) and asyncio.get_running_loop().time() < self.full_until_s

    @property
    def channel(self) -> Channel:
        """Work that was queued for a connection fails at once when that has ended, and does not wait for answers."""
        if self.open_channel is None:
            raise DeviceError("it disconnected")
        return self.open_channel

    async def sync(self, desired: set[Rule], *, keep_unknown: bool) -> dict[Rule, str]:
        """Add groups, then add flows, then remove what is left over, with a barrier after each. Return refused rules.

        A switch that refuses something is spared the detours, so that those never cost a stream its ordinary rules.
        """
        try:
            if not self.known:
                await self.read()
            while (refused := await self._sync(self._spared(desired), keep_unknown)) is None:
                await self.read()
        except BaseException:
            self.known = False
            raise
        self.known = self.known and not refused
        return refused

    async def read(self) -> None:
        """Find out what the switch holds. Someone may remove flows at any moment of that."""
        self._note_changes(self.flows)
        self.known = True
        self.removed_while_reading = removed = set[int]()
        try:
            self.cookies, self.flows = set(await self.channel.flows()) - removed, {}
        finally:
            self.removed_while_reading = None
        await self.groups.read(self.channel)
        await self.meters.read(self.channel)

    def has_lost(self, cookie: int) -> bool:
        """Note that a flow is gone. Return whether that is the first sign that someone else has changed the switch."""
        if self.removed_while_reading is not None:
            self.removed_while_reading.add(cookie)
        is_news = self.known and cookie in self.cookies
        self.known = self.known and not is_news
        return is_news

    def _spared(self, desired: set[Rule]) -> set[Rule]:
        if self.is_full:
            desired = {rule for rule in desired if not is_for_detour(rule)}
        if self.is_full or self.lacks_failover:
            desired = {rule._replace(ways=()) if _fails_over(rule) else rule for rule in desired}
        return desired

    async def _sync(self, desired: set[Rule], keep_unknown: bool) -> dict[Rule, str] | None:
        """Return None if it must be tried again with less."""
        held_rules = set(self.flows)  # Unlike a view of the keys, a set does not hash each rule again.
        added, removed, just_read = desired - held_rules, held_rules - desired, not self.flows
        self._note_changes(added | removed)
        unsynced, self.unsynced = self.unsynced, set()
        no_group = await self.groups.add(self.channel, added)
        if no_group and not self.lacks_failover and any(map(_fails_over, desired)):
            log.warning("a switch refused a group (%s), so no detour starts there", next(iter(no_group.values())))
            self.lacks_failover = True
            return None
        await self.divert()
        await self.meters.add(self.channel, added)

        gone = {self.flows.pop(rule).cookie for rule in removed} | unsynced
        new_flows = [_flow(rule, self.groups.of(rule), self.meters.of(rule)) for rule in added]
        refused = {f.rule: next(iter(no_group.values())) for f in new_flows if f.rule.needs_group and not f.group}
        self.flows |= {flow.rule: flow for flow in new_flows if flow.rule not in refused}
        # An unknown flow that was kept may have been overwritten since, so only cookies that were just read count.
        held = self.cookies if just_read else ()
        missing = [flow for flow in new_flows if flow.cookie not in held and flow.rule not in refused]
        self.cookies.update(flow.cookie for flow in missing)  # Someone may delete one before the barrier is answered.
        for guards in (True, False):  # Without the guards, a stream's rule would pass marked frames to its hosts.
            failed = await self._apply(f for f in missing if (f.rule.priority == Priority.STRAY_MARKED) == guards)
            refused |= {each.rule: why for each, why in failed.items() if isinstance(each, AddFlow)}
        if refused and not self.is_full and any(is_for_detour(rule) or _fails_over(rule) for rule in desired):
            log.warning("a switch refused a rule (%s), so no detour passes it", next(iter(refused.values())))
            self.full_until_s = asyncio.get_running_loop().time() + _FULL_S
            spare = {flow.cookie for rule, flow in self.flows.items() if is_for_detour(rule)}
            self.cookies -= spare
            await self._apply(map(DeleteFlow, spare))
            return None

        ours = {flow.cookie for flow in self.flows.values()}
        unknown = self.cookies - ours - gone
        kept = {each for each in unknown if not each & COUNTED_BIT} if keep_unknown else set()
        self.cookies = ours | kept
        await self._apply(map(DeleteFlow, (gone | unknown) - self.cookies))
        await self.groups.keep_only(self.channel, {flow.group for flow in self.flows.values()})
        await self.meters.keep_only(self.channel, {flow.meter for flow in self.flows.values()})
        return refused

    async def divert(self) -> None:
        """Put the buckets of the fast-failover groups in order. This is urgent, so it need not hold the lock."""
        try:
            refused = bool(await self._apply(self.groups.divert(self.diverted)))
        except DeviceError:
            refused = True
        self.known = self.known and not refused

    async def add_at_once(self, rules: Iterable[Rule]) -> None:
        flows = [_flow(rule, None, None) for rule in rules]
        with contextlib.suppress(DeviceError):
            await self._apply(flows)
        self.unsynced.update(flow.cookie for flow in flows)

    def _note_changes(self, rules: Iterable[Rule]) -> None:
        self.changed_ports.update(port for rule in rules if rule.priority in _OF_STREAMS for port in rule.ports)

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


def _fails_over(rule: Rule) -> bool:
    return any(len(way) > 1 for way in rule.ways)


def _flow(rule: Rule, group: int | None, meter: int | None) -> AddFlow:
    return AddFlow(rule, cookie(rule, group, meter), group, meter)
