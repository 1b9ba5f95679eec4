"""Scapy's layers, loaded without its survey of the machine's interfaces and routes.

The controller uses none of those, and beside a Mininet of 600 interfaces the survey takes seven seconds.
"""

from ipaddress import ip_address

from scapy.config import conf
from scapy.interfaces import IFACES

conf.route_autoload = conf.route6_autoload = False
IFACES.reload = lambda: None  # type: ignore[method-assign]
try:
    from scapy.contrib import lldp
    from scapy.layers import igmp, inet, inet6, l2
    from scapy.packet import Packet
    from scapy.utils import checksum
finally:
    del IFACES.reload

__all__ = ["Packet", "checksum", "igmp", "inet", "inet6", "l2", "lldp", "multicast_mac"]


def multicast_mac(group: str) -> str:
    """The Ethernet address of a group (RFC 1112 and RFC 2464)."""
    packed = ip_address(group).packed
    return (b"\x33\x33" + packed[-4:] if len(packed) > 4 else bytes([1, 0, 0x5E, packed[1] & 0x7F]) + packed[2:]).hex(
        ":"
    )
