"""IPv4 and IPv6 addresses, which the controller keeps as text in their canonical form."""

import contextlib
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, ip_address

LINK_LOCAL_GROUPS = IPv4Network("224.0.0.0/24")
_LINK_SCOPE = 2


def canonical(text: str) -> str | None:
    """Return the address in its canonical form, or None if the text is no IP address."""
    with contextlib.suppress(ValueError):
        return None if "%" in text else str(ip_address(text))
    return None


def is_ipv6(address: str) -> bool:
    return ":" in address


def is_routable_group(address: IPv4Address | IPv6Address) -> bool:
    """Whether this is a multicast address beyond link-local scope. Only those go to members alone."""
    if isinstance(address, IPv4Address):
        return address.is_multicast and address not in LINK_LOCAL_GROUPS
    return address.is_multicast and address.packed[1] & 0x0F > _LINK_SCOPE


@lru_cache(maxsize=8192)
def group_mac(group: str) -> str:
    """Return the destination MAC address of a multicast group's packets (RFC 1112 and RFC 2464)."""
    packed = ip_address(group).packed
    return (b"\x33\x33" + packed[-4:] if is_ipv6(group) else bytes([1, 0, 0x5E, packed[1] & 0x7F, *packed[2:]])).hex(
        ":"
    )


def is_host_address(address: IPv4Address | IPv6Address) -> bool:
    reserved = address.version == 4 and address.is_reserved
    return not (address.is_unspecified or address.is_multicast or address.is_loopback or reserved)
