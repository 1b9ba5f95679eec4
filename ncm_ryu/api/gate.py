"""Limits how many requests wait for the controller's loop, and how long, so that a thread is always free."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from topologies import NcmError

Ask = Callable[[Callable[[], Any]], Any]
"""Runs a function or coroutine function on the controller's loop, and waits for its result."""
Answer = TypeVar("Answer")

MAX_PENDING = 16
_TIMEOUT_S = 10.0


class Busy(NcmError):
    """The controller cannot take the request now."""


class Gate:
    """The way from the HTTP server's threads to the controller's loop."""

    def __init__(self, ask: Ask) -> None:
        self._ask = ask
        self._askers = futures.ThreadPoolExecutor(4, "http-read")
        self._overdue: futures.Future[Any] | None = None
        self._lock = threading.Lock()
        self.pending = 0

    def read(self, question: Callable[[], Answer], timeout_s: float = _TIMEOUT_S) -> Answer:
        """Run a function on the loop. After one has timed out, later ones fail at once until the loop has run it."""
        if self._overdue is None or self._overdue.done():
            answer: futures.Future[Answer] = self._askers.submit(self._ask, question)
            if futures.wait([answer], timeout_s).done:
                return answer.result()
            if not answer.cancel():
                self._overdue = answer
        raise Busy("the controller's loop does not answer; try again, and restart the controller if this lasts")

    @contextlib.contextmanager
    def change(self) -> Iterator[None]:
        """Hold one of the places for pending changes."""
        with self._lock:
            if self.pending >= MAX_PENDING:
                raise Busy(f"{MAX_PENDING} changes are pending already; try again shortly")
            self.pending += 1
        try:
            yield
        finally:
            with self._lock:
                self.pending -= 1
