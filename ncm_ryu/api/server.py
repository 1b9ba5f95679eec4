"""The controller's HTTP server."""

import socket
from collections.abc import Callable
from ipaddress import ip_address

from ncm_ryu.api.application import bind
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
    try:
        addresses = _resolve(host)
        if token is None and not all(ip_address(address).is_loopback for address in addresses):
            raise BadInput(
                f"the API will not listen on {host!r} without a token, as that is beyond loopback; "
                f"{REMEDY}, and name its file with token_file in [ncm] or put it in $NCM_TOKEN"
            )
        server = bind(create_api(controller, ask, token, host), addresses, port, MAX_PENDING + _READ_THREADS)
    except (OSError, ValueError) as error:
        raise NcmError(f"cannot serve HTTP on {host}:{port}: {error}; see --wsapi-host and --wsapi-port") from None
    return server.run


def _resolve(host: str) -> list[str]:
    """Resolved once, so that the addresses that are checked are the ones that are bound."""
    name = None if host in ("", "*") else host.strip("[]")
    found = socket.getaddrinfo(name, 0, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    return list(dict.fromkeys(str(address[0]) for *_, address in found))
