"""The IGMP querier: who has joined which group, from IGMPv1, IGMPv2 and IGMPv3 reports."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address, IPv4Network

from ncm_ryu.controller.discovery.packets import checksum, igmp, inet, l2
from ncm_ryu.controller.model.channel import CONTROLLER_MAC

log = logging.getLogger(__name__)

MAX_GROUPS_PER_HOST = 256
MAX_SOURCES = 256
RESPONSE_S = 1.0
_ROBUSTNESS = 2
_LINK_LOCAL = IPv4Network("224.0.0.0/24")
_V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT = 0x12, 0x16, 0x17, 0x22


class Kind(IntEnum):
    """The group record types of RFC 3376, section 4.2.12."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


@dataclass(frozen=True)
class Record:
    kind: Kind
    group: str
    sources: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Filter:
    """A host wants just these sources, or with `exclude` all but these."""

    exclude: bool = False
    sources: frozenset[str] = frozenset()

    def after(self, record: Record) -> "_Filter":
        if record.kind not in (Kind.ALLOW, Kind.BLOCK):
            return _Filter(record.kind in (Kind.IS_EXCLUDE, Kind.TO_EXCLUDE), record.sources)
        adds = (record.kind == Kind.ALLOW) != self.exclude
        return _Filter(self.exclude, self.sources | record.sources if adds else self.sources - record.sources)


def query_frame(interval_s: float) -> bytes:
    """A general IGMPv3 query, which older hosts answer too. A switch has no address, so it is from 0.0.0.0."""
    header = inet.IP(src="0.0.0.0", dst="224.0.0.1", ttl=1, tos=0xC0, options=[inet.IPOption_Router_Alert()])
    query = igmp.IGMPv3_MQ(mrcode=round(10 * RESPONSE_S), qrv=_ROBUSTNESS, qqic=min(127, round(interval_s)))
    return bytes(l2.Ether(src=CONTROLLER_MAC, dst="01:00:5e:00:00:01") / header / query)


def read_report(frame: bytes) -> tuple[str, list[Record]]:
    """The sender and its records; none for anything but an intact report or leave."""
    packet = frame[14 : 14 + int.from_bytes(frame[16:18])]
    message = packet[4 * (packet[0] & 15) :] if len(packet) >= 20 else b""
    if len(message) < 8 or checksum(message):
        return "", []
    records = [record for record in _records(message) if _is_routable(record.group)]
    return str(IPv4Address(packet[12:16])), records


def _records(message: bytes) -> Iterator[Record]:
    if message[0] in (_V1_REPORT, _V2_REPORT, _V2_LEAVE):
        yield Record(Kind.TO_INCLUDE if message[0] == _V2_LEAVE else Kind.IS_EXCLUDE, igmp.IGMP(message[:8]).gaddr)
    elif message[0] == _V3_REPORT:
        try:
            records = igmp.IGMPv3_MR(message).records
        except Exception:  # Scapy raises whatever a truncated field happens to cause.
            return
        for record in records:
            if getattr(record, "rtype", 0) in tuple(Kind) and record.numsrc == len(record.srcaddrs):
                yield Record(Kind(record.rtype), record.maddr, frozenset(record.srcaddrs))


def _is_routable(group: str) -> bool:
    address = IPv4Address(group)
    return address.is_multicast and address not in _LINK_LOCAL


class Membership:
    """Tracks each host apart, which works as no host hears another's reports. A leave then acts at once."""

    def __init__(self, interval_s: float, on_change: Callable[[], None]) -> None:
        self._lifetime_s, self._on_change = _ROBUSTNESS * interval_s + 2 * RESPONSE_S, on_change
        self._groups: defaultdict[str, dict[str, tuple[_Filter, float]]] = defaultdict(dict)
        self._joined: Counter[str] = Counter()

    def members(self, group: str, source: str) -> set[str]:
        hosts = self._groups.get(group, {})
        return {host for host, (wants, _) in hosts.items() if (source in wants.sources) != wants.exclude}

    def report(self, host: str, record: Record, now_s: float) -> None:
        before, _ = self._groups.get(record.group, {}).get(host, (_Filter(), 0.0))
        wants = before.after(record)
        if len(wants.sources) > MAX_SOURCES or (before == _Filter() and self._joined[host] >= MAX_GROUPS_PER_HOST):
            return
        self._set(host, record.group, wants, now_s + self._lifetime_s)
        if wants != before:
            log.info("host %s %s %s", host, "left" if wants == _Filter() else "joined", record.group)
            self._on_change()

    def tick(self, now_s: float) -> None:
        for group, hosts in list(self._groups.items()):
            for host in [host for host, (_, until_s) in hosts.items() if until_s <= now_s]:
                self._set(host, group, _Filter(), now_s)
                log.info("host %s fell silent on %s", host, group)
                self._on_change()

    def _set(self, host: str, group: str, wants: _Filter, until_s: float) -> None:
        hosts = self._groups[group]
        self._joined[host] -= hosts.pop(host, None) is not None
        if wants != _Filter():
            hosts[host] = wants, until_s
            self._joined[host] += 1
        if not hosts:
            del self._groups[group]
        if not self._joined[host]:
            del self._joined[host]
