"""Sets up a relay on an end host, where applications use one TAP interface and only the relay uses the links."""

import fcntl
import os
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from ipaddress import IPv4Interface, IPv6Interface

from ncm_ryu.relay.daemon.links import Link
from ncm_ryu.relay.daemon.system import (
    check_name,
    describe,
    disable_ipv6,
    has_ipv6,
    run,
    set_ipv6_option,
    set_rp_filter,
)
from ncm_ryu.relay.wire import MAX_RATE, header_bytes
from topologies.errors import BadInput, NcmError

# From <linux/if_tun.h>.
_TUNSETIFF, _IFF_TAP, _IFF_NO_PI, _IFF_VNET_HDR = 0x400454CA, 0x0002, 0x1000, 0x4000

_QUEUE_FRAMES = 8192
_IPV6_MIN_MTU = 1280


@dataclass(frozen=True, slots=True)
class HostAddresses:
    """The addresses that an end host's relay gives applications. The controller knows the host by the IPv4 one."""

    ipv4: IPv4Interface
    ipv6: tuple[IPv6Interface, ...] = ()


def check_tap_name(name: str) -> None:
    """Raise BadInput unless `name` is a valid interface name that is not in use."""
    check_name(name)
    if name in (existing for _, existing in socket.if_nameindex()):
        raise BadInput(f"interface {name} exists already; stop the relay that has it, or choose a --tap")


@contextmanager
def host_interface(name: str, addresses: HostAddresses, links: Sequence[Link]) -> Iterator[int]:
    """Create and configure the TAP, and yield its descriptor.

    Linux removes the TAP, with its addresses and routes, when the descriptor closes, so this needs no cleanup.
    """
    with _tap(name) as tap:
        mtu = min(1500, min(link.mtu() for link in links) - header_bytes(MAX_RATE))
        # The MAC address is derived from the IP address, so that ARP caches stay valid when the relay restarts.
        mac = (b"\x02\x6e" + addresses.ipv4.ip.packed).hex(":")
        disable_ipv6(name)
        set_rp_filter(name, "2")
        settings = "address", mac, "mtu", str(mtu), "txqueuelen", str(_QUEUE_FRAMES)
        run("ip", "link", "set", "dev", name, *settings, "up")
        run("ip", "address", "add", str(addresses.ipv4), "dev", name)
        run("ip", "route", "prepend", "224.0.0.0/4", "dev", name)
        if addresses.ipv6:
            _add_ipv6(name, addresses.ipv6)
        yield tap


def _add_ipv6(tap: str, addresses: Sequence[IPv6Interface]) -> None:
    set_ipv6_option(tap, "accept_dad", "0")  # Duplicate detection would keep applications waiting for a second.
    set_ipv6_option(tap, "disable_ipv6", "0")
    for address in addresses:
        run("ip", "address", "add", str(address), "dev", tap, "nodad")
    # Linux gives every interface this route, in the local table and with metric 256.
    run("ip", "-6", "route", "prepend", "multicast", "ff00::/8", "dev", tap, "table", "local", "metric", "1")


@contextmanager
def _tap(name: str) -> Iterator[int]:
    with ExitStack() as stack:
        try:
            tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            stack.callback(os.close, tap)
            fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP | _IFF_NO_PI | _IFF_VNET_HDR))
        except OSError as error:
            raise NcmError(f"cannot create the TAP {name}: {error.strerror}; it needs root and /dev/net/tun") from None
        yield tap


def detach_ip_stack(interface: str, undo: ExitStack) -> None:
    """Stop the host's IP stack from using a link, where it would answer ARP and receive broadcasts a second time."""
    before = describe(interface)
    if any(address["family"] == "inet" for address in before["addr_info"]):
        raise BadInput(
            f"{interface} has an IPv4 address, but on an end host only the TAP may; "
            f"remove it with `ip -4 address flush dev {interface}`"
        )
    run("ip", "link", "set", "dev", interface, "arp", "off", "up")
    undo.callback(_restore, interface, set_rp_filter(interface, "1"), "off" if "NOARP" in before["flags"] else "on")


def detach_ipv6(interface: str, undo: ExitStack) -> None:
    """Turn IPv6 off on a link, so that only the TAP takes part in neighbour discovery and MLD."""
    if not has_ipv6():
        raise BadInput("this machine has IPv6 turned off; leave out the IPv6 --address")
    before = describe(interface)
    # Linux would forget such an address, while it makes link-local and autoconfigured ones again.
    if any(a["family"] == "inet6" and a["scope"] != "link" and not a.get("dynamic") for a in before["addr_info"]):
        raise BadInput(
            f"{interface} has an IPv6 address, but on an end host only the TAP may; "
            f"remove it with `ip -6 address flush dev {interface} scope global`"
        )
    if before["mtu"] < (needed := _IPV6_MIN_MTU + header_bytes(MAX_RATE)):
        raise BadInput(f"IPv6 needs an MTU of {needed} or more on every link, but {interface} has {before['mtu']}")
    undo.callback(_restore_ipv6, interface, set_ipv6_option(interface, "disable_ipv6", "1"))


def _restore_ipv6(interface: str, disabled: str) -> None:
    with suppress(NcmError):  # The interface may be gone.
        set_ipv6_option(interface, "disable_ipv6", disabled)


def _restore(interface: str, rp_filter: str, arp: str) -> None:
    with suppress(NcmError):  # The interface may be gone.
        set_rp_filter(interface, rp_filter)
        run("ip", "link", "set", "dev", interface, "arp", arp)
