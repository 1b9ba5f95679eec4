"""Where the controller listens for switches."""

import logging
import socket

from ncm_ryu.openflow.framework import cfg
from topologies import NcmError

LOOPBACK = "127.0.0.1"
OPENFLOW_PORT = 6653
OLD_OPENFLOW_PORT = 6633
"""The usual port before IANA assigned 6653. Many tutorials and switches still use it."""


def choose_openflow_ports(*, tls: bool) -> None:
    """Settle the ports that the framework will listen on, and raise NcmError if the main one cannot be bound.

    Given no port, the framework listens on both usual ones. It binds in threads, which only log a failure.
    """
    options = cfg.CONF
    host = options.ofp_listen_host
    both = options.ofp_tcp_listen_port is None and options.ofp_ssl_listen_port is None
    given = options.ofp_ssl_listen_port if tls else options.ofp_tcp_listen_port
    port = OPENFLOW_PORT if given is None else given
    if error := _bind_error(host, port):
        flags = f"--ofp-listen-host and --ofp-{'ssl' if tls else 'tcp'}-listen-port"
        raise NcmError(f"cannot listen for OpenFlow on {host}:{port}: {error}; see {flags}")
    if both and (error := _bind_error(host, OLD_OPENFLOW_PORT)):
        logging.warning(
            "not listening on %s:%d, so switches must use port %d: %s", host, OLD_OPENFLOW_PORT, port, error
        )
        both = False
    if not both:  # Once a port is set, the framework leaves the old one alone.
        options.set_default("ofp_tcp_listen_port", OPENFLOW_PORT)
        options.set_default("ofp_ssl_listen_port", OPENFLOW_PORT)
    addresses = f"{host}:{port} and {host}:{OLD_OPENFLOW_PORT}" if both else f"{host}:{port}"
    logging.info("OpenFlow%s on %s", " over TLS" if tls else "", addresses)


def _bind_error(host: str, port: int) -> Exception | None:
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except (OSError, OverflowError) as error:
        return error
    return None
