"""Carries the testbed's stream over SRT, with one connection for each receiver.

On each host, `srt-live-transmit` passes datagrams between a UDP port on loopback and the connection.
"""

import contextlib
from collections.abc import Iterator

from emulation.system.processes import Daemon, wait_for
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import PORT, Receiver, Sender, collect
from topologies import Request

PROGRAM = "srt-live-transmit"
MAX_PAYLOAD_BYTES = 1456
_LOOPBACK = "127.0.0.1"
_SRT_PORT = 9000


@contextlib.contextmanager
def srt_connections(testbed: Testbed, request: Request, latency_ms: float) -> Iterator[None]:
    """Connect the source to each receiver for a `with` block. All settings but the latency are SRT's defaults."""
    host_at, latency = testbed.layout.host_at, f"latency={round(latency_ms)}"
    with contextlib.ExitStack() as stack:

        def transmit(node: str, name: str, source: str, target: str) -> Daemon:
            with testbed.inside(host_at(node).name):
                daemon = testbed.spawn(name, PROGRAM, source, target)
            stack.callback(daemon.log.unlink)  # A later connection must not find this one's messages.
            stack.callback(daemon.kill)
            return daemon

        for port, node in zip(_input_ports(request), request.receivers, strict=True):
            listen, call = f"srt://:{_SRT_PORT}?{latency}", f"srt://{host_at(node).address}:{_SRT_PORT}?{latency}"
            listener = transmit(node, f"srt-listener-{port}", listen, f"udp://{_LOOPBACK}:{PORT}")
            caller = transmit(request.source, f"srt-caller-{port}", f"udp://{_LOOPBACK}:{port}", call)
            _wait_until_logged(listener, "Accepted SRT source connection")
            _wait_until_logged(caller, "SRT target connected")
        yield


@contextlib.contextmanager
def srt_stream(
    testbed: Testbed, request: Request, mbps: float, duration_s: float, size: int
) -> Iterator[tuple[Sender, dict[str, Receiver]]]:
    """Like `experiment.stream`, but through the open `srt_connections`."""
    host_at = testbed.layout.host_at
    with contextlib.ExitStack() as stack:
        receivers = {
            node: stack.enter_context(Receiver(testbed, host_at(node).name, _LOOPBACK)) for node in request.receivers
        }
        source, ports = host_at(request.source).name, _input_ports(request)
        sender = stack.enter_context(Sender(testbed, source, _LOOPBACK, mbps, duration_s, sizes=[size], ports=ports))
        yield sender, receivers
        collect(sender, list(receivers.values()), testbed.layout.recovery_ms)


def _input_ports(request: Request) -> range:
    return range(PORT, PORT + len(request.receivers))


def _wait_until_logged(daemon: Daemon, message: str) -> None:
    def logged() -> bool:
        daemon.check()
        return message in daemon.log.read_text(errors="replace")

    wait_for(logged, "SRT to connect", 60)
