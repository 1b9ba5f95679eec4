"""Runs the controller beside the OpenFlow framework: its loop, its worker process and its HTTP server."""

import asyncio
import gc
import inspect
import logging
import threading
from collections.abc import Callable
from typing import Any

from ncm_ryu.api.server import listen
from ncm_ryu.controller.core import Controller
from ncm_ryu.controller.model.deployment import Routing
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.routing.jobs import Job
from ncm_ryu.controller.routing.planning import route
from ncm_ryu.controller.routing.worker import Worker
from ncm_ryu.controller.storage.store import Store
from ncm_ryu.relay.control.keys import read_or_create_key

log = logging.getLogger(__name__)

_OVERRUN_S = 20.0
"""A worker counts as stuck this long after its time limit."""


class Runtime:
    def __init__(self, settings: Settings, host: str, port: int) -> None:
        store = Store(settings.state_file, settings.config)
        self.controller = Controller(settings, read_or_create_key(settings.key_file), self._route, store)
        self._serve_http = listen(self.controller, self.ask, settings, host, port)
        self._loop = asyncio.new_event_loop()  # After all that can fail, as an unclosed loop complains at exit.
        self._workers = {fast_reroute: Worker() for fast_reroute in (False, True)}
        log.info("%d multicast sessions restored from %s", len(store.saved.sessions), settings.state_file)
        log.info("HTTP API on http://%s:%d/; relays need the key in %s", host, port, settings.key_file)

    def start(self, *, alone: bool) -> None:
        """`alone` says that no other application shares the switches."""
        # Collections would otherwise walk all of Scapy and the framework, often, and stall the loop.
        gc.freeze()
        gc.set_threshold(20_000)
        self.tell(lambda: self.controller.start(alone=alone))
        for name, run in (("controller", self._loop.run_forever), ("http", self._serve_http)):
            threading.Thread(target=run, name=name, daemon=True).start()

    def close(self) -> None:
        """Stop the controller. Rules and recipes stay on the devices, so streams go on."""
        self.tell(self._loop.stop)
        for worker in self._workers.values():
            worker.close()

    def tell(self, handler: Callable[..., object], *args: object) -> None:
        """Run the handler on the controller's loop, which logs what it raises."""
        self._loop.call_soon_threadsafe(handler, *args)

    def ask(self, question: Callable[[], Any]) -> Any:
        """Run a function or coroutine function on the controller's loop, and wait for its result."""

        async def answer() -> Any:
            result = question()
            return await result if inspect.isawaitable(result) else result

        return asyncio.run_coroutine_threadsafe(answer(), self._loop).result()

    async def _route(self, job: Job) -> Routing:
        return await self._workers[job.options.fast_reroute].call(route, job, job.method.time_limit_s + _OVERRUN_S)
