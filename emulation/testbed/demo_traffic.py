"""Keeps datagrams flowing into every multicast session of a testbed, whoever creates or changes it."""

import contextlib
import threading
from collections.abc import Iterator
from typing import NamedTuple

from emulation.testbed.network import Testbed
from emulation.testbed.traffic import Sender
from topologies import NcmError

_LOAD = 0.8
_LOOK_S = 0.5
_RENEW_S = 600.0
"""A sender remembers each datagram, so it is replaced after this long."""


class _Feed(NamedTuple):
    host: str
    group: str
    mbps: float
    first_link: bool


@contextlib.contextmanager
def feeding(testbed: Testbed) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=_feed, args=(testbed, stop), name="feeding", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _feed(testbed: Testbed, stop: threading.Event) -> None:
    senders: dict[_Feed, Sender] = {}
    wanted: set[_Feed] = set()
    while not stop.is_set():
        with contextlib.suppress(NcmError):  # Streams run on without the controller.
            wanted = set(_feeds(testbed))
        for feed in [feed for feed, sender in senders.items() if feed not in wanted or sender.finished]:
            senders.pop(feed).__exit__()
        for feed in wanted - senders.keys():
            sender = Sender(testbed, feed.host, feed.group, feed.mbps, _RENEW_S, first_link=feed.first_link)
            senders[feed] = sender.__enter__()
        stop.wait(_LOOK_S)
    for sender in senders.values():
        sender.__exit__()


def _feeds(testbed: Testbed) -> Iterator[_Feed]:
    hosts = {host.name for host in testbed.layout.hosts}
    for session in testbed.api.call("GET", "/sessions")["sessions"]:
        status = testbed.api.call("GET", f"/sessions/{session['id']}/status")
        streams = status["served_rate"] if status["mode"] == "ncm" else 1
        mbps = _LOAD * streams * sum(plan["mbps"] for plan in status["installed"])
        if mbps and status["source_host"] in hosts:
            yield _Feed(status["source_host"], status["group"], mbps, status["mode"] == "tm")
