"""Keeps the relay's interface up only while the relay runs, so that the switch reports a dead relay at once."""

import fcntl
import logging
import os
import socket
import struct
from contextlib import ExitStack, suppress

from ncm_ryu.relay.daemon.links import interface_index
from ncm_ryu.relay.daemon.system import describe
from topologies.errors import NcmError

# From <linux/sockios.h> and <linux/if.h>.
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _IFF_UP = 0x8913, 0x8914, 1
_REQUEST = struct.Struct("16sH22x")

_log = logging.getLogger(__name__)


def raise_carrier(interface: str, undo: ExitStack) -> None:
    """Bring the interface up, and have `undo` take it down."""
    index = interface_index(interface)
    if any(address.get("scope") == "global" for address in describe(interface)["addr_info"]):
        _log.warning("%s has an address, so it stays up when the relay ends, and repairs take longer", interface)
    else:
        undo.callback(_take_down, index)
    try:
        _set_state(index, up=True)
    except OSError as error:
        raise NcmError(f"cannot bring the relay's interface up: {error}; run it with sudo") from None


def _take_down(index: int) -> None:
    with suppress(OSError):  # The interface may be gone.
        _set_state(index, up=False)


def _set_state(index: int, *, up: bool) -> None:
    """Bring an interface up or down. It is found by index, because its name may have passed to another one."""
    name = os.fsencode(socket.if_indextoname(index))
    with socket.socket(type=socket.SOCK_DGRAM) as handle:
        _, flags = _REQUEST.unpack(fcntl.ioctl(handle, _SIOCGIFFLAGS, _REQUEST.pack(name, 0)))
        fcntl.ioctl(handle, _SIOCSIFFLAGS, _REQUEST.pack(name, flags | _IFF_UP if up else flags & ~_IFF_UP))
