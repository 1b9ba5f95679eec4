"""An end host's one ordinary interface: a TAP in front of its links."""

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
    check_name(name)
    if name in (existing for _, existing in socket.if_nameindex()):
        raise BadInput(f"interface {name} exists already; stop the relay that has it, or choose a --tap")


@contextmanager
def host_interface(name: str, address: IPv4Interface, links: Sequence[Link]) -> Iterator[int]:
    """Create the TAP and yield its descriptor. Its address and routes go with it, however the relay ends."""
    with _tap(name) as tap:
        mtu = min(1500, min(link.mtu() for link in links) - header_bytes(MAX_RATE))
        # Made from the address, so that the neighbours' ARP caches stay right when the relay restarts.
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


def silence(interface: str, undo: ExitStack) -> None:
    """Keep the host's own stack off a link, or it would answer ARP and take broadcasts beside the TAP."""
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
