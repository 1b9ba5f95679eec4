"""`ncm plan --web`: serves the planning page on loopback."""

import os
import signal
import sys
import threading
import webbrowser
from collections.abc import Sequence

import click
from waitress.server import BaseWSGIServer

from ncm_ryu.api.application import bind
from ncm_ryu.api.plan_networks import check_size, own_request
from ncm_ryu.api.plan_requests import PageRequest, Reading
from ncm_ryu.api.plan_routes import create_planning_api
from ncm_ryu.api.plan_search import Searcher
from ncm_ryu.cli import options
from ncm_ryu.controller.model.spec import parse
from topologies import BadInput, NcmError, Network
from topologies.limits import MAX_AMOUNT
from topologies.model import Protection
from topologies.requests import protection_fields

_ADDRESS = "127.0.0.1"
_THREADS = 8


def first_request(
    network: Network,
    source: str | None,
    receivers: str | None,
    rate: int | None,
    unit: float | None,
    mbps: str | None,
    protect: Protection,
    weights: Sequence[float],
) -> PageRequest:
    """Fill in the page's request from the options, and else from the network's own. Its ends may stay open."""
    check_size(network)
    own, amount = own_request(network), options.parse_mbps(mbps)
    for flag, value in (("--unit", unit), ("--mbps", amount)):
        if value is not None and not 0 < value <= MAX_AMOUNT:
            raise BadInput(f"{flag} must be a positive number of Mbit/s, not {value:g}")
    sender, named = options.named_ends(network, source, receivers)
    if sender in (named or ()):
        raise BadInput(f"{sender!r} is the source; remove it from the receivers")
    sender = sender or ("" if own.source in (named or ()) else own.source)
    request = {
        "source": sender,
        "receivers": [node for node in dict.fromkeys(own.receivers if named is None else named) if node != sender],
        "rate": None if mbps else rate or own.rate,
        "unit_mbps": unit,
        "mbps": amount or mbps,
        **protection_fields(protect),
        "weights": weights,
    }
    return parse(PageRequest, request)


def serve_page(network: Network, request: PageRequest, searcher: Searcher, port: int) -> None:
    """Serve the page until Ctrl-C."""
    given = click.get_current_context().params
    reading = Reading(**{name: given[name] for name in Reading.model_fields})
    stopping = threading.Event()
    api = create_planning_api(network, request, reading, searcher, stopping)
    try:
        server = bind(api, [_ADDRESS], port, _THREADS, notice_hangups=True)
    except OSError as error:
        raise NcmError(
            f"cannot listen on port {port}: {str(error.strerror).lower()}; give --web another port, or 0 for any"
        ) from None
    assert isinstance(server, BaseWSGIServer) and server.socket  # There is one address.
    url = f"http://{_ADDRESS}:{server.socket.getsockname()[1]}/"

    def stop(*_: object) -> None:
        stopping.set()  # The server waits for its threads, so their searches must end first.
        sys.exit(0)

    signal.signal(signal.SIGINT, stop)
    click.echo(f"The planning page for {network.name} is at {url}\nPress Ctrl-C to stop it.")
    if _has_desktop():
        # Some browsers' commands return only when the browser is closed.
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    server.run()


def _has_desktop() -> bool:
    """Whether a person runs this where a browser can open. With no display, a text browser would take the terminal."""
    graphical = sys.platform in ("darwin", "win32") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return bool(graphical) and sys.stdout.isatty()
