"""The messages of IGMP (versions 1 to 3) and of MLD (versions 1 and 2), which is the same protocol for IPv6."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address

from ncm_ryu.controller.discovery.frames import Frame
from ncm_ryu.controller.discovery.packets import Packet, checksum, igmp, inet, inet6, l2, multicast_mac
from ncm_ryu.controller.model.addresses import is_ipv6, is_routable_group
from ncm_ryu.controller.model.channel import CONTROLLER_MAC
from ncm_ryu.controller.model.rules import ICMPV6
from ncm_ryu.controller.model.traffic import Traffic

RESPONSE_S = 1.0
"""How long a host may wait before it answers a query."""
ROBUSTNESS = 2


class Kind(IntEnum):
    """The group record types of RFC 3376, section 4.2.12."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


_KINDS = frozenset(Kind)
_OLD_MESSAGES = {
    Traffic.IGMP: {0x12: Kind.IS_EXCLUDE, 0x16: Kind.IS_EXCLUDE, 0x17: Kind.TO_INCLUDE},
    Traffic.MLD: {131: Kind.IS_EXCLUDE, 132: Kind.TO_INCLUDE},
}
_REPORT = {Traffic.IGMP: 0x22, Traffic.MLD: 143}


@dataclass(frozen=True)
class Record:
    """What a host says about one group. With `old_version`, it keeps quiet when it hears another host's report."""

    kind: Kind
    group: str
    sources: frozenset[str] = frozenset()
    old_version: bool = False


@lru_cache(maxsize=256)
def query_frame(sender: str, interval_s: float, group: str | None = None) -> bytes:
    """An IGMPv3 or MLDv2 query, which older hosts answer too. It asks about one group, or about all."""
    interval = min(127, round(interval_s))
    header: Packet
    query: Packet
    if is_ipv6(sender):
        to = group or "ff02::1"
        header = inet6.IPv6(src=sender, dst=to, hlim=1) / inet6.IPv6ExtHdrHopByHop(options=[inet6.RouterAlert()])
        query = inet6.ICMPv6MLQuery2(mrd=round(1000 * RESPONSE_S), mladdr=group or "::", QRV=ROBUSTNESS, QQIC=interval)
    else:
        to = group or "224.0.0.1"
        header = inet.IP(src=sender, dst=to, ttl=1, tos=0xC0, options=[inet.IPOption_Router_Alert()])
        query = igmp.IGMPv3_MQ(mrcode=round(10 * RESPONSE_S), gaddr=group or "0.0.0.0", qrv=ROBUSTNESS, qqic=interval)
    return bytes(l2.Ether(src=CONTROLLER_MAC, dst=multicast_mac(to)) / header / query)


def read_report(frame: Frame) -> list[Record] | None:
    """Return the records about routable groups, or None for anything but an intact report or leave."""
    message, kind = frame.payload, frame.kind
    if len(message) < 8 or checksum(_pseudo_header(frame) + message):
        return None
    size = 4 if kind == Traffic.IGMP else 16
    if message[0] == _REPORT[kind]:
        return list(_records(message, size))
    address = message[4:8] if kind == Traffic.IGMP else message[8:24]
    if message[0] not in _OLD_MESSAGES[kind] or len(address) != size:
        return None
    group = ip_address(address)
    return [Record(_OLD_MESSAGES[kind][message[0]], str(group), old_version=True)] if is_routable_group(group) else []


def _pseudo_header(frame: Frame) -> bytes:
    if isinstance(frame.source, IPv6Address) and frame.destination:
        return frame.source.packed + frame.destination.packed + len(frame.payload).to_bytes(4) + ICMPV6.to_bytes(4)
    return b""


def _records(message: bytes, size: int) -> Iterator[Record]:
    """Both protocols lay a record out alike, with addresses of `size` bytes (RFC 3376 and RFC 3810)."""
    start = 8
    for _ in range(int.from_bytes(message[6:8])):
        end = start + 4 + size * (1 + int.from_bytes(message[start + 2 : start + 4]))
        if end > len(message):
            return
        addresses: list[IPv4Address | IPv6Address] = [
            ip_address(message[at : at + size]) for at in range(start + 4, end, size)
        ]
        if message[start] in _KINDS and is_routable_group(addresses[0]):
            yield Record(Kind(message[start]), str(addresses[0]), frozenset(map(str, addresses[1:])))
        start = end + 4 * message[start + 1]  # Auxiliary data is skipped.
