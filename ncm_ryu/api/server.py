"""The HTTP server."""

import logging
import socket
from collections.abc import Callable
from ipaddress import ip_address

from waitress.server import create_server

from ncm_ryu.api.body import MAX_BODY_BYTES
from ncm_ryu.api.gate import MAX_PENDING, Ask
from ncm_ryu.api.routes import create_api
from ncm_ryu.api.tokens import REMEDY, read_token
from ncm_ryu.controller.core import Controller
from ncm_ryu.controller.model.settings import Settings
from topologies import BadInput, NcmError

_READ_THREADS = 16


def listen(controller: Controller, ask: Ask, settings: Settings, host: str, port: int) -> Callable[[], None]:
    """Bind the port, and return the function that serves on it for ever."""
    token = read_token(settings.token_file)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns of every request that waits for a thread.
    try:
        addresses = _resolve(host)
        if token is None and not all(ip_address(address).is_loopback for address in addresses):
            raise BadInput(
                f"the API will not listen on {host!r} without a token, as that is beyond loopback; "
                f"{REMEDY}, and name its file with token_file in [ncm] or put it in $NCM_TOKEN"
            )
        server = create_server(
            create_api(controller, ask, token, host),
            listen=" ".join(f"[{each}]:{port}" if ":" in each else f"{each}:{port}" for each in addresses),
            threads=MAX_PENDING + _READ_THREADS,
            # Waitress refuses in plain text, so a body that is only somewhat too large is left to the routes.
            max_request_body_size=2 * MAX_BODY_BYTES,
            max_request_header_size=16 << 10,
            connection_limit=256,
            channel_timeout=30,
            asyncore_use_poll=True,  # With many switches, descriptors pass the 1,024 that select() can take.
            ident="ncm-ryu",
        )
    except (OSError, ValueError) as error:
        raise NcmError(f"cannot serve HTTP on {host}:{port}: {error}; see --wsapi-host and --wsapi-port") from None
    return server.run


def _resolve(host: str) -> list[str]:
    """Resolved once, so that the addresses that are checked are the ones that are bound."""
    name = None if host in ("", "*") else host.strip("[]")
    found = socket.getaddrinfo(name, 0, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    return list(dict.fromkeys(str(address[0]) for *_, address in found))
