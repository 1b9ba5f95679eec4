"""Keeps one switch's groups in step with its rules. Rules that have the same outputs share their groups."""

from collections.abc import Container, Iterable, Mapping

from ncm_ryu.controller.model.channel import GROUP_IDS, AddGroup, Change, Channel, DeleteGroup, ModifyGroup
from ncm_ryu.controller.model.rules import Bucket, Group, Match, Rule


class Groups:
    """A group of type `all` makes a rule's copies. It hands each that has a detour to a fast-failover group.

    A group's buckets never change, but for their order in a fast-failover group. A flow moves to another group instead.
    """

    def __init__(self) -> None:
        self._held: dict[int, Group] = {}
        self._ids: dict[Group, int] = {}
        """The id of each group, by its content with the link's own bucket first."""
        self._diverted: Container[Match] = ()
        self._is_ordered = False

    async def read(self, channel: Channel) -> None:
        self._held, self._is_ordered = await channel.groups(), False
        self._ids = {_ordered(group, ()): number for number, group in self._held.items()}

    async def add(self, channel: Channel, rules: Iterable[Rule]) -> Mapping[Change, str]:
        """Give the switch the groups of these rules, each after those that it points to. Return the refusals."""
        rules = [rule for rule in rules if rule.needs_group]
        failovers = {Group(way, failover=True) for rule in rules for way in rule.ways if len(way) > 1}
        return await self._add(channel, failovers) or await self._add(channel, set(map(self._first, rules)))

    def of(self, rule: Rule) -> int | None:
        """Return the id of the group that the rule points to, or None if it needs none or the switch refused it."""
        return self._ids.get(self._first(rule)) if rule.needs_group else None

    def divert(self, marks: Container[Match]) -> list[Change]:
        """Return the changes that put the detours with these marks before their links, and all others after."""
        if self._is_ordered and marks == self._diverted:
            return []
        self._diverted, self._is_ordered = marks, True
        wanted = {number: _ordered(group, marks) for number, group in self._held.items() if group.failover}
        changed = {number: group for number, group in wanted.items() if group != self._held[number]}
        self._held |= changed
        return [ModifyGroup(number, group) for number, group in changed.items()]

    async def keep_only(self, channel: Channel, numbers: set[int | None]) -> None:
        """Remove the groups that these do not lead to. Their flows must be gone, as a switch would delete those too."""
        chained = {each.group for number, group in self._held.items() if number in numbers for each in group.buckets}
        unused = {number: self._held.pop(number) for number in self._held.keys() - numbers - chained}
        if not unused:
            return
        self._ids = {group: number for group, number in self._ids.items() if number not in unused}
        for failover in (False, True):
            if changes := [DeleteGroup(number) for number, group in unused.items() if group.failover == failover]:
                await channel.apply(changes)

    def _first(self, rule: Rule) -> Group:
        if len(rule.ways) == 1 and len(rule.ways[0]) > 1:
            return Group(rule.ways[0], failover=True)
        return Group(tuple(map(self._bucket, rule.ways) if rule.ways else map(Bucket, rule.outputs)))

    def _bucket(self, way: tuple[Bucket, ...]) -> Bucket:
        return way[0] if len(way) == 1 else Bucket(group=self._ids.get(Group(way, failover=True), 0))

    async def _add(self, channel: Channel, groups: set[Group]) -> Mapping[Change, str]:
        free = (number for number in GROUP_IDS if number not in self._held)
        new = {group: next(free) for group in groups if group not in self._ids}
        changes = [AddGroup(number, _ordered(group, self._diverted)) for group, number in new.items()]
        marks = self._diverted
        refused = await channel.apply(changes) if changes else {}
        self._is_ordered &= marks == self._diverted  # A diversion in the meantime has missed the new groups.
        for group, change in zip(new, changes, strict=True):
            if change not in refused:
                self._held[change.group], self._ids[group] = change.content, change.group
        return refused


def _ordered(group: Group, diverted: Container[Match]) -> Group:
    """A switch takes the first bucket whose port is up. Only the detour's bucket rewrites its frames."""
    if not group.failover:
        return group
    buckets = sorted(group.buckets, key=lambda each: 1 if not each.rewrite else 0 if each.rewrite in diverted else 2)
    return group._replace(buckets=tuple(buckets))
