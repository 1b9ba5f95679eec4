"""Where the controller listens for switches."""

import logging
import socket

from ncm_ryu.openflow.framework import cfg
from topologies import NcmError

LOOPBACK = "127.0.0.1"
OPENFLOW_PORT = 6653


def check_openflow_port(port: int, *, tls: bool) -> None:
    """Raise NcmError if the port cannot be bound. The framework binds in a thread, which only logs a failure."""
    host = cfg.CONF.ofp_listen_host
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, OverflowError) as error:
        flags = f"--ofp-listen-host and --ofp-{'ssl' if tls else 'tcp'}-listen-port"
        raise NcmError(f"cannot listen for OpenFlow on {host}:{port}: {error}; see {flags}") from None
    logging.info("OpenFlow%s on %s:%d", " over TLS" if tls else "", host, port)
