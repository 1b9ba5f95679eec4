"""Carries TCP connections to a controller in another network namespace: a browser's inwards, or a switch's outwards."""

import asyncio
import contextlib
import os
import socket
import threading
from collections.abc import Iterator
from functools import partial
from urllib.parse import urlsplit

from ncm_ryu.client import DEFAULT_URL
from topologies import NcmError

_INHERITED = "NCM_WEB_LISTENER_FD"


def open_listener(port: int) -> socket.socket:
    """Listen on a loopback port outside the private namespaces.

    A socket stays in the namespace where it was made. The original process therefore opens it, and the same call in
    the isolated copy returns the inherited socket.
    """
    if inherited := os.environ.pop(_INHERITED, None):
        listener = socket.socket(fileno=int(inherited))
        listener.set_inheritable(False)
        return listener
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise NcmError(f"cannot listen on 127.0.0.1:{port}: {reason}; give --web another port") from None


def inherited_descriptors(listener: socket.socket | None) -> dict[str, int]:
    """Return the descriptors that `isolate` must pass on, so that `open_listener` finds the socket again."""
    return {_INHERITED: listener.fileno()} if listener else {}


@contextlib.contextmanager
def forwarding(listener: socket.socket, target: tuple[str, int] | None = None) -> Iterator[str]:
    """Forward each connection to `target` in the caller's network namespace, and yield the listener's URL.

    The default target is the controller's API and web UI.
    """
    url, loop, stop = f"http://127.0.0.1:{listener.getsockname()[1]}/", asyncio.new_event_loop(), asyncio.Event()
    api = urlsplit(DEFAULT_URL)

    async def serve() -> None:
        server = await asyncio.start_server(partial(_proxy, *target or (api.hostname, api.port)), sock=listener)
        await stop.wait()
        server.close()

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(serve())

    thread = threading.Thread(target=run, name="port-forward", daemon=True)
    thread.start()
    try:
        yield url
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join()


async def _proxy(
    host: str | None, port: int | None, from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter
) -> None:
    """Copy bytes both ways unchanged, so that the controller checks the Host and Origin that a browser sent."""
    # Python 3.11 logs a traceback for a handler that ends by being cancelled.
    with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(to_client):
        to_client.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        from_controller, to_controller = await asyncio.open_connection(host, port)
        with contextlib.closing(to_controller):
            await asyncio.gather(_copy(from_client, to_controller), _copy(from_controller, to_client))


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while data := await reader.read(1 << 16):
        writer.write(data)
        await writer.drain()
    if not writer.is_closing():
        writer.write_eof()
