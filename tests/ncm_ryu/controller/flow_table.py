"""A switch as OpenFlow 1.3 specifies it, written apart from the controller's own view of one."""

import asyncio
from collections import Counter
from socket import inet_ntoa

from ncm_ryu.controller.model.channel import STREAM_BIT, AddFlow, AddGroup, DeleteFlow, DeleteGroup
from ncm_ryu.controller.model.errors import DeviceError

IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD


def fields_of(in_port, frame):
    fields = {"in_port": in_port, "eth_dst": frame[:6].hex(":"), "eth_type": int.from_bytes(frame[12:14])}
    if fields["eth_type"] == 0x0800:
        fields |= {
            "ip_proto": frame[23],
            "ipv4_src": inet_ntoa(frame[26:30]),
            "ipv4_dst": inet_ntoa(frame[30:34]),
        }
    return fields


class FlowTable:
    def __init__(self, transmit):
        self.transmit = transmit
        self.table, self.group_table = {}, {}
        self.room = 10_000
        self.matched, self.sent = Counter(), Counter()

    def rules(self):
        return {flow.rule for flow in self.table.values()}

    def receive(self, in_port, frame):
        fields = fields_of(in_port, frame).items()
        matching = [flow for flow in self.table.values() if fields >= set(flow.rule.match)]
        if not matching:
            return
        flow = max(matching, key=lambda flow: flow.rule.priority)
        assert sum(other.rule.priority == flow.rule.priority for other in matching) == 1, "rules overlap"
        self.matched[flow.cookie] += len(frame)
        for port in self.group_table[flow.group] if flow.group else flow.rule.outputs:
            if port != in_port:
                self.output(in_port if port == IN_PORT else port, frame, in_port)

    def output(self, port, frame, in_port=None):
        self.sent[port] += len(frame)
        self.transmit(port, frame, in_port)

    def change(self, change):
        """Returns the error, if any."""
        match change:
            case AddFlow(rule, _, group):
                if group and group not in self.group_table:
                    return "OFPBAC_BAD_OUT_GROUP"
                if len(self.table) >= self.room and (rule.priority, rule.match) not in self.table:
                    return "OFPFMFC_TABLE_FULL"
                self.table[rule.priority, rule.match] = change
            case AddGroup(group, outputs):
                if group in self.group_table:
                    return "OFPGMFC_GROUP_EXISTS"
                self.group_table[group] = outputs
            case DeleteFlow(cookie):
                self.table = {slot: flow for slot, flow in self.table.items() if flow.cookie != cookie}
            case DeleteGroup(group):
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

    async def flows(self, streams_only=False):
        await self._round_trip()
        cookies = (flow.cookie for flow in self.table.table.values())
        return {cookie: self.table.matched[cookie] for cookie in cookies if cookie & STREAM_BIT or not streams_only}

    async def groups(self):
        await self._round_trip()
        return dict(self.table.group_table)

    async def sent_bytes(self):
        await self._round_trip()
        return dict(self.table.sent)

    async def _round_trip(self):
        await asyncio.sleep(self.random.uniform(0.0005, 0.005))
        if not self.open:
            raise DeviceError("it disconnected")
