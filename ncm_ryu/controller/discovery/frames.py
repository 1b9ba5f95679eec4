"""Reads the headers of a frame that a switch has sent to the controller.

Data packets pass here while a stream's rules are being installed, so this does without Scapy, which is far slower.
"""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address

from ncm_ryu.controller.model.addresses import is_routable_group
from ncm_ryu.controller.model.rules import ARP, ICMPV6, IGMP, IPV4, IPV6, LLDP
from ncm_ryu.controller.model.traffic import MLD_TYPES, ND_TYPES, Traffic
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE

_VLAN_TYPES = (0x8100, 0x88A8)
_BY_ETHERTYPE = {LLDP: Traffic.LLDP, CONTROL_ETHERTYPE: Traffic.RELAY, ARP: Traffic.ARP}
_IPV6_OPTION_HEADERS = (0, 43, 60)
_IPV6_FRAGMENT = 44


@dataclass(frozen=True, slots=True)
class Frame:
    """`payload` is what follows the IP headers, or the Ethernet header if the frame is not IP."""

    data: bytes
    kind: Traffic
    tagged: bool
    payload: bytes
    source: IPv4Address | IPv6Address | None = None
    destination: IPv4Address | IPv6Address | None = None

    @property
    def mac(self) -> str:
        """The sender's MAC address."""
        return self.data[6:12].hex(":")


def read_frame(data: bytes) -> Frame | None:
    """Return None for a frame that none of our rules would have matched."""
    start = 12
    while (ethertype := int.from_bytes(data[start : start + 2])) in _VLAN_TYPES:
        start += 4
    packet, tagged = data[start + 2 :], start > 12
    if len(data) < start + 2:
        return None
    if ethertype in _BY_ETHERTYPE:
        return Frame(data, _BY_ETHERTYPE[ethertype], tagged, packet)
    if ethertype == IPV4 and len(packet) >= 20:
        source, destination = packet[12:16], packet[16:20]
        payload = packet[4 * (packet[0] & 15) : int.from_bytes(packet[2:4])]
        kind = Traffic.IGMP if packet[9] == IGMP else None
    elif ethertype == IPV6 and len(packet) >= 40:
        source, destination = packet[8:24], packet[24:40]
        protocol, payload = _skip_extension_headers(packet[6], packet[40 : 40 + int.from_bytes(packet[4:6])])
        icmp_type = payload[0] if protocol == ICMPV6 and payload else None
        kind = Traffic.ND if icmp_type in ND_TYPES else Traffic.MLD if icmp_type in MLD_TYPES else None
    else:
        return Frame(data, Traffic.BROADCAST if data[0] & 1 else Traffic.UNICAST, tagged, packet)
    to = ip_address(destination)
    return Frame(data, kind or _kind_of_data(data, to), tagged, payload, ip_address(source), to)


def _kind_of_data(data: bytes, destination: IPv4Address | IPv6Address) -> Traffic:
    if not data[0] & 1:
        return Traffic.UNICAST
    return Traffic.MULTICAST if data[0] != 0xFF and is_routable_group(destination) else Traffic.BROADCAST


def _skip_extension_headers(protocol: int, rest: bytes) -> tuple[int, bytes]:
    """Return the upper protocol and its bytes. A later fragment has none, and keeps the fragment header's number."""
    while len(rest) >= 8:
        if protocol in _IPV6_OPTION_HEADERS:
            protocol, rest = rest[0], rest[8 * (rest[1] + 1) :]
        elif protocol == _IPV6_FRAGMENT and not int.from_bytes(rest[2:4]) >> 3:
            protocol, rest = rest[0], rest[8:]
        else:
            break
    return protocol, rest
