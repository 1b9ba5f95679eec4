"""IPv4 and IPv6 addresses, which the controller keeps as text in their canonical form."""

import contextlib
from ipaddress import IPv4Address, IPv4Network, IPv6Address, ip_address
from socket import AF_INET6, inet_aton, inet_pton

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


def group_mac(group: str) -> str:
    """Return the destination MAC address of a multicast group's packets (RFC 1112 and RFC 2464)."""
    if is_ipv6(group):
        return "33:33:" + inet_pton(AF_INET6, group)[-4:].hex(":")
    return "01:00:5e:" + (int.from_bytes(inet_aton(group)) % 2**23).to_bytes(3).hex(":")


def is_host_address(address: IPv4Address | IPv6Address) -> bool:
    reserved = address.version == 4 and address.is_reserved
    return not (address.is_unspecified or address.is_multicast or address.is_loopback or reserved)
