"""One switch's connection, which turns the controller's changes and queries into OpenFlow 1.3 messages."""

import asyncio
import contextlib
import socket
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ncm_ryu.controller.model.channel import (
    COOKIE_MARK,
    COOKIE_MASK,
    COUNTED_BIT,
    GROUP_IDS,
    METER_IDS,
    AddFlow,
    AddGroup,
    Change,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    ModifyGroup,
    PortState,
    SetMeter,
)
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Bucket, Group, Match
from ncm_ryu.openflow.framework import ofp, parser

ANSWER_S = 5.0
_MOST_KBPS = 2**32 - 1


def port_state(port: Any, *, present: bool = True) -> PortState:
    down = port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN
    return PortState(port.port_no, port.name.decode(errors="replace"), present and not down, port.hw_addr)


def ask_for_events(datapath: Any) -> None:
    """Send SET_CONFIG. Until then, Open vSwitch sends no packet or port event over a connection that we opened."""
    datapath.send_msg(parser.OFPSetConfig(datapath, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER))


class OpenFlowChannel:
    """Implements `Channel`. All its methods run on the controller's loop."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._awaited: dict[int, tuple[asyncio.Future[list[Any]], list[Any]]] = {}
        self._refusals: dict[int, str | None] = {}
        self._unsent = bytearray()

    def emit(self, frames: Iterable[tuple[int, bytes]]) -> None:
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._queue(
            parser.OFPPacketOut(self._datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, [_output(port)], frame)
            for port, frame in frames
        )

    async def apply(self, changes: Sequence[Change]) -> Mapping[Change, str]:
        xids = self._queue(self._message(change) for change in changes)
        self._refusals |= dict.fromkeys(xids)
        try:
            await self._ask(parser.OFPBarrierRequest(self._datapath))
        finally:
            reasons = [self._refusals.pop(xid) for xid in xids]
        return {change: reason for change, reason in zip(changes, reasons, strict=True) if reason}

    async def flows(self, *, counted_only: bool = False) -> dict[int, int]:
        bit = COUNTED_BIT if counted_only else 0
        request = parser.OFPFlowStatsRequest(self._datapath, cookie=COOKIE_MARK | bit, cookie_mask=COOKIE_MASK | bit)
        return {flow.cookie: flow.byte_count for flow in await self._ask(request)}

    async def groups(self) -> dict[int, Group]:
        return {
            group.group_id: Group(tuple(map(_read_bucket, group.buckets)), group.type == ofp.OFPGT_FF)
            for group in await self._ask(parser.OFPGroupDescStatsRequest(self._datapath))
            if group.group_id in GROUP_IDS
        }

    async def meters(self) -> dict[int, int]:
        found = await self._ask(parser.OFPMeterConfigStatsRequest(self._datapath))
        return {each.meter_id: each.bands[0].rate if each.bands else 0 for each in found if each.meter_id in METER_IDS}

    async def sent_bytes(self) -> dict[int, int]:
        request = parser.OFPPortStatsRequest(self._datapath, 0, ofp.OFPP_ANY)
        return {port.port_no: port.tx_bytes for port in await self._ask(request)}

    async def received_frames(self, port: int) -> int:
        request = parser.OFPPortStatsRequest(self._datapath, 0, port)
        return sum(each.rx_packets for each in await self._ask(request))

    async def answers(self, timeout_s: float) -> bool:
        """Return whether the switch answers an echo request in time."""
        try:
            await self._ask(parser.OFPEchoRequest(self._datapath), timeout_s)
        except DeviceError:
            return False
        return True

    def is_same_switch(self, other: "OpenFlowChannel") -> bool:
        """Return whether both have port numbers in common, and the same name and hardware address for each of them."""
        ours, theirs = dict(self._datapath.ports), dict(other._datapath.ports)
        pairs = [(ours[number], theirs[number]) for number in ours.keys() & theirs.keys()]
        return bool(pairs) and all((a.name, a.hw_addr) == (b.name, b.hw_addr) for a, b in pairs)

    def hang_up(self) -> None:
        """End the connection. The framework's own `close` would wait for the switch to do so."""
        with contextlib.suppress(OSError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)

    def replied(self, message: Any) -> None:
        """Take a barrier or echo reply, or one part of a multipart reply."""
        if message.xid in self._awaited:
            future, body = self._awaited[message.xid]
            body.extend(getattr(message, "body", ()))
            if not getattr(message, "flags", 0) & ofp.OFPMPF_REPLY_MORE and not future.done():
                future.set_result(body)

    def refused(self, message: Any) -> None:
        reason = ofp.ofp_error_code_to_str(message.type, getattr(message, "code", 0))
        if message.xid in self._refusals:
            self._refusals[message.xid] = reason
        elif message.xid in self._awaited and not self._awaited[message.xid][0].done():
            self._awaited[message.xid][0].set_exception(DeviceError(f"it refused a request ({reason})"))

    def closed(self) -> None:
        for future, _ in self._awaited.values():
            if not future.done():
                future.set_exception(DeviceError("it disconnected"))

    async def _ask(self, request: Any, timeout_s: float = ANSWER_S) -> list[Any]:
        [xid] = self._queue([request])
        self._flush()
        future: asyncio.Future[list[Any]] = asyncio.get_running_loop().create_future()
        self._awaited[xid] = future, []
        try:
            async with asyncio.timeout(timeout_s):
                return await future
        except TimeoutError:
            raise DeviceError(f"it did not answer in {timeout_s:g} s") from None
        finally:
            del self._awaited[xid]

    def _queue(self, messages: Iterable[Any]) -> list[int]:
        """Add messages to the next write, and return their ids. Each write wakes a thread of the framework."""
        xids, wire = [], bytearray()
        for message in messages:
            self._datapath.set_xid(message)  # What it returns may be that of another application's thread.
            xids.append(message.xid)
            message.serialize()
            wire += message.buf
        self._unsent += wire
        return xids

    def _flush(self) -> None:
        if self._unsent:
            wire, self._unsent = self._unsent, bytearray()
            self._datapath.send(wire)

    def _message(self, change: Change) -> Any:
        datapath = self._datapath
        match change:
            case AddFlow(rule, cookie, group, meter):
                actions = [parser.OFPActionGroup(group)] if group else [_output(port) for port in rule.outputs]
                actions = [*_set_fields(rule.rewrite), *actions]
                instructions = [parser.OFPInstructionMeter(meter)] if meter else []
                instructions += [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
                return parser.OFPFlowMod(
                    datapath,
                    cookie=cookie,
                    priority=rule.priority,
                    flags=ofp.OFPFF_SEND_FLOW_REM,
                    match=parser.OFPMatch(**dict(rule.match)),
                    instructions=instructions,
                )
            case DeleteFlow(cookie):
                return parser.OFPFlowMod(
                    datapath,
                    cookie=cookie,
                    cookie_mask=2**64 - 1,
                    table_id=ofp.OFPTT_ALL,
                    command=ofp.OFPFC_DELETE,
                    out_port=ofp.OFPP_ANY,
                    out_group=ofp.OFPG_ANY,
                )
            case AddGroup(group, content) | ModifyGroup(group, content):
                command = ofp.OFPGC_ADD if isinstance(change, AddGroup) else ofp.OFPGC_MODIFY
                kind = ofp.OFPGT_FF if content.failover else ofp.OFPGT_ALL
                return parser.OFPGroupMod(datapath, command, kind, group, list(map(_bucket, content.buckets)))
            case DeleteGroup(group):
                return parser.OFPGroupMod(datapath, ofp.OFPGC_DELETE, ofp.OFPGT_ALL, group)
            case SetMeter(number, kbps, burst_kbit, exists):
                band = parser.OFPMeterBandDrop(min(kbps, _MOST_KBPS), min(burst_kbit, _MOST_KBPS))
                command = ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD
                return parser.OFPMeterMod(datapath, command, ofp.OFPMF_KBPS | ofp.OFPMF_BURST, number, [band])
            case DeleteMeter(number):
                return parser.OFPMeterMod(datapath, ofp.OFPMC_DELETE, ofp.OFPMF_KBPS, number)


def _bucket(bucket: Bucket) -> Any:
    onward = parser.OFPActionGroup(bucket.group) if bucket.group else _output(bucket.port)
    return parser.OFPBucket(watch_port=bucket.watch or ofp.OFPP_ANY, actions=[*_set_fields(bucket.rewrite), onward])


def _read_bucket(bucket: Any) -> Bucket:
    def of_type(kind: int) -> list[Any]:
        return [action for action in bucket.actions if action.type == kind]

    return Bucket(
        next((action.port for action in of_type(ofp.OFPAT_OUTPUT)), 0),
        tuple((action.key, action.value) for action in of_type(ofp.OFPAT_SET_FIELD)),
        0 if bucket.watch_port == ofp.OFPP_ANY else bucket.watch_port,
        next((action.group_id for action in of_type(ofp.OFPAT_GROUP)), 0),
    )


def _set_fields(fields: Match) -> list[Any]:
    return [parser.OFPActionSetField(**{name: value}) for name, value in fields]


def _output(port: int) -> Any:
    return parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
