"""Keeps two relays off one bridge or interface."""

import socket
import time

from topologies.errors import NcmError

_RETRY_S = 0.005


def only_relay_on(place: str, token: str, patience_s: float = 2.0) -> socket.socket:
    """A lock that, like an interface, belongs to the network namespace, and that ends with its last holder.

    The keeper of a relay that was killed holds it a moment longer, so we wait for that.
    """
    lock, deadline_s = socket.socket(socket.AF_UNIX), time.monotonic() + patience_s
    while True:
        try:
            lock.bind(f"\0{token}")
        except OSError:
            if time.monotonic() > deadline_s:
                lock.close()
                raise NcmError(f"{place} has a relay already; stop that one first") from None
            time.sleep(_RETRY_S)
        else:
            return lock
