"""Sockets that see every frame on the interfaces of a network namespace, with the kernel's time stamps."""

import socket
import struct

TIMEVAL = struct.Struct("ll")
_ETH_P_ALL = 3
_SO_TIMESTAMP, _SO_RCVBUFFORCE = 29, 33
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_BUFFER_BYTES = 128 << 20


def open_packet_socket(kind: socket.SocketKind) -> socket.socket:
    """Open a socket that does not block. With SOCK_RAW it reads whole frames, and with SOCK_DGRAM their payloads."""
    tap = socket.socket(socket.AF_PACKET, kind, socket.htons(_ETH_P_ALL))
    tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    tap.setblocking(False)
    return tap


def missed_frames(tap: socket.socket) -> int:
    """Return how many frames the kernel dropped since the last call, because the socket was not read in time."""
    _, dropped = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
    return int(dropped)
