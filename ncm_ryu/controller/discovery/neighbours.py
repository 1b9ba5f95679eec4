"""The messages that resolve an IP address to a MAC address: ARP, and IPv6 neighbour discovery."""

from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from ncm_ryu.controller.discovery.frames import Frame
from ncm_ryu.controller.discovery.packets import inet6, l2, multicast_mac
from ncm_ryu.controller.model.channel import CONTROLLER_IPV6, CONTROLLER_MAC
from ncm_ryu.controller.model.traffic import BROADCAST_MAC, Traffic

_ARP_OVER_ETHERNET = bytes.fromhex("000108000604")
_ARP_BYTES, _ND_BYTES = 28, 24
_SOLICITATION = 135
_SOLICITED_NODES = IPv6Address("ff02::1:ff00:0")


class Resolution(NamedTuple):
    """The sender claims `own`, which is unspecified while it checks for duplicates. A question asks for `sought`."""

    own: IPv4Address | IPv6Address
    sought: str | None


def read_resolution(frame: Frame) -> Resolution | None:
    """Return None for a message that is cut short, or that is not about IP over Ethernet."""
    message = frame.payload
    if frame.kind == Traffic.ARP:
        if len(message) < _ARP_BYTES or message[:6] != _ARP_OVER_ETHERNET:
            return None
        return Resolution(IPv4Address(message[14:18]), str(IPv4Address(message[24:28])) if message[7] == 1 else None)
    if len(message) < _ND_BYTES or frame.source is None:
        return None
    target = IPv6Address(message[8:24])
    return Resolution(frame.source, str(target)) if message[0] == _SOLICITATION else Resolution(target, None)


@lru_cache(maxsize=1024)
def arp_request(address: str, sender: str, sender_mac: str = CONTROLLER_MAC, to: str = BROADCAST_MAC) -> bytes:
    return bytes(l2.Ether(src=CONTROLLER_MAC, dst=to) / l2.ARP(hwsrc=sender_mac, psrc=sender, pdst=address))


@lru_cache(maxsize=1024)
def solicitation(address: str) -> bytes:
    to = str(_SOLICITED_NODES + (int(IPv6Address(address)) & 0xFFFFFF))
    header = l2.Ether(src=CONTROLLER_MAC, dst=multicast_mac(to)) / inet6.IPv6(src=CONTROLLER_IPV6, dst=to, hlim=255)
    return bytes(header / inet6.ICMPv6ND_NS(tgt=address) / inet6.ICMPv6NDOptSrcLLAddr(lladdr=CONTROLLER_MAC))
