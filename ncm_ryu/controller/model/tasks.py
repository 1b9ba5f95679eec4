"""Background work on the controller's loop."""

import asyncio
import inspect
import logging
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class Tasks:
    """Keeps a reference to each running task, since the loop keeps only a weak one, and logs its failure."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, _Result]) -> asyncio.Task[_Result]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def every(self, period_s: float, work: Callable[[], object]) -> None:
        """Call a function or a coroutine function for ever, with this pause before each call."""

        async def repeat() -> None:
            while True:
                await asyncio.sleep(period_s)
                try:
                    if inspect.isawaitable(result := work()):
                        await result
                except Exception:
                    log.exception("a periodic task failed, and will run again")

        self.spawn(repeat())

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("a background task failed", exc_info=error)
