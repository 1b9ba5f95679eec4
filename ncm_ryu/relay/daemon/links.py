"""Packet sockets on the relay's interfaces."""

import errno
import fcntl
import socket
import struct
from contextlib import suppress

from topologies.errors import BadInput, NcmError

# From <linux/if_packet.h>, <linux/if_ether.h>, <linux/sockios.h> and <asm-generic/socket.h>.
_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, _PACKET_MR_PROMISC, _PACKET_IGNORE_OUTGOING = 263, 1, 1, 23
_PACKET_AUXDATA, _PACKET_VNET_HDR = 8, 15
_ETH_P_ALL = 3
_SIOCGIFMTU = 0x8921
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33

_BUFFER_BYTES = 8 << 20
_EMPTY_VIRTIO_HEADER = bytes(10)


def packet_socket() -> socket.socket:
    """Open a packet socket that receives nothing until it is bound, so it gets no frame of another interface."""
    try:
        return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    except PermissionError:
        raise NcmError("the relay needs root to open packet sockets; run it with sudo") from None


def interface_index(interface: str) -> int:
    try:
        return socket.if_nametoindex(interface)
    except (OSError, ValueError):
        raise BadInput(f"there is no interface {interface}; `ip link` lists those there are") from None


class Link:
    """A packet socket on one interface. It receives every incoming frame, and no outgoing one.

    With `offloads`, each frame comes with its VLAN tag and a virtio header, as an end host needs (native/offload.h).
    """

    def __init__(self, interface: str, *, offloads: bool = False) -> None:
        index = interface_index(interface)
        self.interface = interface
        self._mtu = 0
        self._offloads = offloads
        self._socket = packet_socket()
        try:
            self._listen(index)
        except OSError as error:
            self.close()
            hint = "; the relay needs Linux 4.20 or later" if error.errno == errno.ENOPROTOOPT else ""
            raise NcmError(f"cannot listen on {interface}: {error.strerror}{hint}") from None

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def mtu(self) -> int:
        """Return the interface's current MTU, or the last one seen if the interface is gone."""
        with suppress(OSError):
            request = struct.pack("16s24x", self.interface.encode())
            (self._mtu,) = struct.unpack_from("i", fcntl.ioctl(self._socket, _SIOCGIFMTU, request), 16)
        return self._mtu

    def send(self, frame: bytes) -> None:
        """Send a frame. It is silently dropped if the link is down or its queue is full."""
        with suppress(OSError):
            self._socket.send(_EMPTY_VIRTIO_HEADER + frame if self._offloads else frame)

    def _listen(self, index: int) -> None:
        for forced, capped in ((_SO_RCVBUFFORCE, socket.SO_RCVBUF), (_SO_SNDBUFFORCE, socket.SO_SNDBUF)):
            try:
                self._socket.setsockopt(socket.SOL_SOCKET, forced, _BUFFER_BYTES)
            except PermissionError:  # Root of a user namespace may not exceed the system's limit.
                self._socket.setsockopt(socket.SOL_SOCKET, capped, _BUFFER_BYTES)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        if self._offloads:
            for option in (_PACKET_AUXDATA, _PACKET_VNET_HDR):
                self._socket.setsockopt(_SOL_PACKET, option, 1)
        promiscuous = struct.pack("iHH8x", index, _PACKET_MR_PROMISC, 0)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, promiscuous)
        self._socket.bind((self.interface, _ETH_P_ALL))
