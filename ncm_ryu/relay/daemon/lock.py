"""Prevents two relays from using the same bridge or interface."""

import socket
import time

from topologies.errors import NcmError

_RETRY_S = 0.005


def acquire_lock(resource: str, name: str, timeout_s: float = 2.0) -> socket.socket:
    """Take the lock called `name`, and return the socket that holds it. `resource` is for the error message.

    The lock is an abstract Unix socket, so it belongs to the network namespace, as interfaces do, and is released
    when its last holder exits. The cleanup process of a killed relay holds it a moment longer, hence the timeout.
    """
    lock, deadline_s = socket.socket(socket.AF_UNIX), time.monotonic() + timeout_s
    while True:
        try:
            lock.bind(f"\0{name}")
        except OSError:
            if time.monotonic() > deadline_s:
                lock.close()
                raise NcmError(f"{resource} has a relay already; stop that one first") from None
            time.sleep(_RETRY_S)
        else:
            return lock
