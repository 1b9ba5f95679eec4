"""A switch as OpenFlow 1.3 specifies it, written apart from the controller's own view of one."""

import asyncio
import re
from collections import Counter
from functools import lru_cache
from ipaddress import ip_address

from ncm_ryu.controller.model.channel import (
    COUNTED_BIT,
    AddFlow,
    AddGroup,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    ModifyGroup,
    SetMeter,
)
from ncm_ryu.controller.model.errors import DeviceError

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD


@lru_cache(maxsize=1024)
def _number(value):
    if isinstance(value, int):
        return value
    return int(value.replace(":", ""), 16) if re.fullmatch(r"(\w\w:){5}\w\w", value) else int(ip_address(value))


@lru_cache(maxsize=1024)
def _conditions(match):
    """The exact fields as a set, and the masked ones with their masks."""
    exact = {(name, _number(value)) for name, value in match if not isinstance(value, tuple)}
    return exact, [(name, *map(_number, value)) for name, value in match if isinstance(value, tuple)]


def fields_of(in_port, frame):
    """A VLAN tag is skipped, since `eth_type` is the type after it."""
    fields = {"in_port": in_port, "eth_dst": int.from_bytes(frame[:6]), "eth_src": int.from_bytes(frame[6:12])}
    rest = frame[16:] if frame[12:14] == b"\x81\x00" else frame[12:]
    fields["eth_type"], packet = int.from_bytes(rest[:2]), rest[2:]
    if fields["eth_type"] == 0x0800:
        fields |= {
            "ip_proto": packet[9],
            "ipv4_src": int.from_bytes(packet[12:16]),
            "ipv4_dst": int.from_bytes(packet[16:20]),
        }
    elif fields["eth_type"] == 0x86DD:
        protocol, start = (packet[40], 48 + 8 * packet[41]) if packet[6] == 0 else (packet[6], 40)
        fields |= {
            "ip_proto": protocol,
            "ipv6_src": int.from_bytes(packet[8:24]),
            "ipv6_dst": int.from_bytes(packet[24:40]),
        }
        fields |= {"icmpv6_type": packet[start]} if protocol == 58 else {}
    return fields


def _matches(match, fields):
    exact, masked = _conditions(match)
    return exact <= fields.items() and all(fields[name] & mask == value for name, value, mask in masked)


def _rewritten(frame, fields):
    for name, address in fields:
        start = {"eth_dst": 0, "eth_src": 6}[name]
        frame = frame[:start] + _number(address).to_bytes(6) + frame[start + 6 :]
    return frame


class FlowTable:
    def __init__(self, transmit, is_up=lambda port: True):
        self.transmit, self.is_up, self.has_failover = transmit, is_up, True
        self.table, self.group_table = {}, {}
        self.meter_table, self.has_meters = {}, True
        self.room = 10_000
        self._looked_at, self._found = [], {}
        self.matched, self.sent, self.received = Counter(), Counter(), Counter()

    def rules(self):
        return {flow.rule for flow in self.table.values()}

    def receive(self, in_port, frame):
        self.received[in_port] += 1
        if self._looked_at != (flows := list(self.table.values())):  # Tests also change the table directly.
            self._looked_at, self._found = flows, {}
        fields = fields_of(in_port, frame)
        if (key := tuple(fields.values())) not in self._found:
            self._found[key] = self._look_up(fields)
        if (flow := self._found[key]) is None:
            return
        self.matched[flow.cookie] += len(frame)
        frame = _rewritten(frame, flow.rule.rewrite)
        if flow.group:
            self._run_group(flow.group, frame, in_port)
        for port in () if flow.group else flow.rule.outputs:
            self._forward(port, frame, in_port)

    def _look_up(self, fields):
        ethertype, any_type = ("eth_type", fields["eth_type"]), (0, 50001, 50002)
        likely = (
            flow for flow in self.table.values() if ethertype in flow.rule.match or flow.rule.priority in any_type
        )
        matching = [flow for flow in likely if _matches(flow.rule.match, fields)]
        if not matching:
            return None
        flow = max(matching, key=lambda flow: flow.rule.priority)
        assert sum(other.rule.priority == flow.rule.priority for other in matching) == 1, "rules overlap"
        return flow

    def _run_group(self, number, frame, in_port):
        buckets, failover = self.group_table[number]
        for bucket in [each for each in buckets if self.is_up(each.watch)][:1] if failover else buckets:
            onward = self._run_group if bucket.group else self._forward
            onward(bucket.group or bucket.port, _rewritten(frame, bucket.rewrite), in_port)

    def _forward(self, port, frame, in_port):
        if port != in_port:
            self.output(in_port if port == IN_PORT else port, frame, in_port)

    def unused_groups(self):
        chained = {bucket.group for group in self.group_table.values() for bucket in group.buckets}
        return self.group_table.keys() - chained - {flow.group for flow in self.table.values()}

    def output(self, port, frame, in_port=None):
        self.sent[port] += len(frame)
        self.transmit(port, frame, in_port)

    def change(self, change):
        """Returns the error, if any."""
        match change:
            case SetMeter(meter, kbps, _, exists):
                if not self.has_meters or exists != (meter in self.meter_table):
                    return "OFPMMFC_INVALID_METER"
                self.meter_table[meter] = kbps
            case DeleteMeter(meter):
                self.meter_table.pop(meter, None)
                self.table = {slot: flow for slot, flow in self.table.items() if flow.meter != meter}
            case AddFlow(rule, _, group, meter):
                if meter and meter not in self.meter_table:
                    return "OFPMMFC_UNKNOWN_METER"
                if group and group not in self.group_table:
                    return "OFPBAC_BAD_OUT_GROUP"
                if len(self.table) >= self.room and (rule.priority, rule.match) not in self.table:
                    return "OFPFMFC_TABLE_FULL"
                self.table[rule.priority, rule.match] = change
            case AddGroup(group, content) | ModifyGroup(group, content):
                if (group in self.group_table) != isinstance(change, ModifyGroup):
                    return "OFPGMFC_GROUP_EXISTS" if group in self.group_table else "OFPGMFC_UNKNOWN_GROUP"
                if content.failover and not self.has_failover:
                    return "OFPGMFC_BAD_TYPE"
                if any(bucket.group and bucket.group not in self.group_table for bucket in content.buckets):
                    return "OFPBAC_BAD_OUT_GROUP"
                self.group_table[group] = content
            case DeleteFlow(cookie):
                for slot in [slot for slot, flow in self.table.items() if flow.cookie == cookie]:
                    del self.table[slot]
                self.matched.pop(cookie, None)
            case DeleteGroup(group):
                if any(bucket.group == group for each in self.group_table.values() for bucket in each.buckets):
                    return "OFPGMFC_CHAINED_GROUP"
                self.group_table.pop(group, None)
                self.table = {slot: flow for slot, flow in self.table.items() if flow.group != group}
        return None


class TableChannel:
    """A connection to a flow table. Between two barriers a switch may reorder, so this one does."""

    def __init__(self, table, random):
        self.table, self.random, self.open = table, random, True

    def emit(self, frames):
        for port, frame in frames if self.open else ():
            self.table.output(port, frame)

    async def apply(self, changes):
        await self._round_trip()
        errors = {change: self.table.change(change) for change in self.random.sample(changes, len(changes))}
        return {change: error for change, error in errors.items() if error}

    async def flows(self, counted_only=False):
        await self._round_trip()
        cookies = (flow.cookie for flow in self.table.table.values())
        return {cookie: self.table.matched[cookie] for cookie in cookies if cookie & COUNTED_BIT or not counted_only}

    async def groups(self):
        await self._round_trip()
        return dict(self.table.group_table)

    async def meters(self):
        await self._round_trip()
        if not self.table.has_meters:
            raise DeviceError("it refused a request (OFPBRC_BAD_MULTIPART)")
        return dict(self.table.meter_table)

    async def sent_bytes(self):
        await self._round_trip()
        return dict(self.table.sent)

    async def received_frames(self, port):
        await self._round_trip()
        return self.table.received[port]

    async def _round_trip(self):
        await asyncio.sleep(self.random.uniform(0.0005, 0.005))
        if not self.open:
            raise DeviceError("it disconnected")
