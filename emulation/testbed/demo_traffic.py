"""Sends traffic into every multicast session of a testbed, so that the web UI has something to show."""

import contextlib
import threading
from collections.abc import Iterator
from typing import NamedTuple

from emulation.testbed.network import Testbed
from emulation.testbed.traffic import Sender
from topologies import NcmError

_LOAD = 0.8
_POLL_S = 0.5
_RENEW_S = 600.0
"""A sender records every datagram's send time, so it is replaced after this long to bound its memory."""


class _Stream(NamedTuple):
    host: str
    group: str
    mbps: float
    first_link: bool


@contextlib.contextmanager
def demo_traffic(testbed: Testbed) -> Iterator[None]:
    """Send into every session at 80% of its rate while the `with` block runs."""
    stop = threading.Event()
    thread = threading.Thread(target=_follow_sessions, args=(testbed, stop), name="demo-traffic", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _follow_sessions(testbed: Testbed, stop: threading.Event) -> None:
    """Start and stop senders as sessions are created, changed and deleted."""
    senders: dict[_Stream, Sender] = {}
    desired: set[_Stream] = set()
    while not stop.is_set():
        with contextlib.suppress(NcmError):  # If the controller does not answer, the streams go on unchanged.
            desired = set(_session_streams(testbed))
        for stream in [stream for stream, sender in senders.items() if stream not in desired or sender.finished]:
            senders.pop(stream).__exit__()
        for stream in desired - senders.keys():
            sender = Sender(testbed, stream.host, stream.group, stream.mbps, _RENEW_S, first_link=stream.first_link)
            senders[stream] = sender.__enter__()
        stop.wait(_POLL_S)
    for sender in senders.values():
        sender.__exit__()


def _session_streams(testbed: Testbed) -> Iterator[_Stream]:
    hosts = {host.name for host in testbed.layout.hosts}
    for session in testbed.api.call("GET", "/sessions")["sessions"]:
        status = testbed.api.call("GET", f"/sessions/{session['id']}/status")
        rate = status["served_rate"] if status["mode"] == "ncm" else 1
        mbps = _LOAD * rate * sum(plan["mbps"] for plan in status["installed"])
        if status["served_mbps"]:  # An automatic session would follow the rate that is sent into it, without end.
            mbps = 0 if status["automatic"] else _LOAD * status["served_mbps"]
        if mbps and status["source_host"] in hosts:
            yield _Stream(status["source_host"], status["group"], mbps, status["mode"] == "tm")
