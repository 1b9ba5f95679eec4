"""Runs the optimizer in a process of its own, so that a search never delays an OpenFlow echo.

The study uses loky for this, but under the original Ryu, whose eventlet patches threads, loky's pool never answers.
"""

import asyncio
import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from ncm_ryu.controller.model.errors import WorkerError
from topologies import NcmError

Argument = TypeVar("Argument")
Result = TypeVar("Result")
_START_S = 20.0
"""A new worker must import the optimizer before it can acknowledge a call."""


class Worker:
    """One call at a time. A crash or a time-out fails that call, and the next gets a new process."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._start()

    async def call(self, function: Callable[[Argument], Result], argument: Argument, timeout_s: float) -> Result:
        """A cancelled call still runs to its end, as its answer must be taken out of the pipe."""
        call = asyncio.ensure_future(self._call_in_turn(function, argument, timeout_s))
        call.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(call)

    async def _call_in_turn(
        self, function: Callable[[Argument], Result], argument: Argument, timeout_s: float
    ) -> Result:
        async with self._turn:
            return await self._call(function, argument, timeout_s)

    async def _call(self, function: Callable[[Argument], Result], argument: Argument, timeout_s: float) -> Result:
        try:
            try:
                await asyncio.to_thread(self._hand_over, function, argument, timeout_s)
            except (ConnectionError, EOFError):  # It died before it took this call, which so is not the cause.
                self._restart()
                await asyncio.to_thread(self._hand_over, function, argument, timeout_s)
            outcome: Result | NcmError = await asyncio.to_thread(self._receive, timeout_s)
        except (OSError, EOFError) as error:
            self._restart()
            fate = f"gave no answer in {timeout_s:g} s" if isinstance(error, TimeoutError) else "crashed"
            raise WorkerError(f"the optimizer {fate} and was restarted; try again") from None
        if isinstance(outcome, NcmError):
            raise outcome
        return outcome

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()

    def _hand_over(self, function: Callable[[Argument], Result], argument: Argument, timeout_s: float) -> None:
        """Send a call, and wait until the worker has acknowledged it."""
        self._pipe.send((function, argument))
        self._receive(max(timeout_s, _START_S))

    def _receive(self, timeout_s: float) -> Any:
        if not self._pipe.poll(timeout_s):
            raise TimeoutError
        return self._pipe.recv()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            # Its own process group keeps Ctrl-C away from it; it ends when its socket closes.
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            self._process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, process_group=0
            )
        self._pipe = Connection(ours.detach())

    def _restart(self) -> None:
        self.close()
        self._start()


def _serve(pipe: Connection) -> None:
    # These are loaded now, so that the first request does not wait.
    import ncm_ryu.controller.routing.bandwidth
    import ncm_ryu.controller.routing.planning  # noqa: F401

    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            function, argument = pipe.recv()
            pipe.send(None)
            try:
                pipe.send(function(argument))
            except NcmError as error:
                pipe.send(error)


if __name__ == "__main__":
    os.set_blocking(int(sys.argv[1]), True)  # Under Ryu, eventlet makes every socket non-blocking.
    _serve(Connection(int(sys.argv[1])))
