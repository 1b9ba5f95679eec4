"""Checks that the controller's ports are free. A testbed has ports of its own, in its namespace."""

import errno
import socket

from ncm_ryu.doctor.findings import Finding, Part, Status


def check_port(check: str, port: int, flag: str) -> Finding:
    """Check a port by binding it as the controller would, without listening or connecting."""
    try:
        with socket.socket() as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(("127.0.0.1", port))
    except OSError as error:
        remedy = {
            errno.EADDRINUSE: f"a controller may be running; `sudo ss -ltnp 'sport = {port}'` names the program. "
            f"Stop it, or give ryu-manager another {flag}",
            errno.EACCES: f"give ryu-manager a {flag} above 1023",
        }.get(error.errno or 0, "bring loopback up: sudo ip link set lo up")
        return Finding(check, (Part.CONTROLLER,), Status.FAILED, f"127.0.0.1:{port}: {error.strerror}", remedy)
    return Finding(check, (Part.CONTROLLER,), Status.OK, f"127.0.0.1:{port} is free")
