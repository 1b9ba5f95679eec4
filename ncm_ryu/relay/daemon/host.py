"""Sets up a relay on an end host, where applications use one TAP interface and only the relay uses the links."""

import fcntl
import os
import socket
import struct
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Interface

from ncm_ryu.relay.daemon.links import Link
from ncm_ryu.relay.daemon.system import check_name, describe, disable_ipv6, run, set_rp_filter
from ncm_ryu.relay.wire import MAX_RATE, header_bytes
from topologies.errors import BadInput, NcmError

# From <linux/if_tun.h>.
_TUNSETIFF, _IFF_TAP, _IFF_NO_PI = 0x400454CA, 0x0002, 0x1000

_QUEUE_FRAMES = 8192


def check_tap_name(name: str) -> None:
    """Raise BadInput unless `name` is a valid interface name that is not in use."""
    check_name(name)
    if name in (existing for _, existing in socket.if_nameindex()):
        raise BadInput(f"interface {name} exists already; stop the relay that has it, or choose a --tap")


@contextmanager
def host_interface(name: str, address: IPv4Interface, links: Sequence[Link]) -> Iterator[int]:
    """Create and configure the TAP, and yield its descriptor.

    Linux removes the TAP, with its address and routes, when the descriptor closes, so this needs no cleanup.
    """
    with _tap(name) as tap:
        mtu = min(1500, min(link.mtu() for link in links) - header_bytes(MAX_RATE))
        # The MAC address is derived from the IP address, so that ARP caches stay valid when the relay restarts.
        mac = (b"\x02\x6e" + address.ip.packed).hex(":")
        disable_ipv6(name)
        set_rp_filter(name, "2")
        settings = "address", mac, "mtu", str(mtu), "txqueuelen", str(_QUEUE_FRAMES)
        run("ip", "link", "set", "dev", name, *settings, "up")
        run("ip", "address", "add", str(address), "dev", name)
        run("ip", "route", "prepend", "224.0.0.0/4", "dev", name)
        yield tap


@contextmanager
def _tap(name: str) -> Iterator[int]:
    with ExitStack() as stack:
        try:
            tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            stack.callback(os.close, tap)
            fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP | _IFF_NO_PI))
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


def _restore(interface: str, rp_filter: str, arp: str) -> None:
    with suppress(NcmError):  # The interface may be gone.
        set_rp_filter(interface, rp_filter)
        run("ip", "link", "set", "dev", interface, "arp", arp)
