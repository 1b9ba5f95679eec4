import asyncio
import contextlib
import os
import signal
import time

import pytest

from ncm_ryu.controller.model.errors import WorkerError
from ncm_ryu.controller.routing.worker import Worker
from topologies import BadInput, load_network


@pytest.fixture
def call():
    worker = Worker()
    yield lambda function, argument, timeout_s=60: asyncio.run(worker.call(function, argument, timeout_s))
    worker.close()


def test_our_errors_come_back_as_they_are(call):
    with pytest.raises(BadInput, match="nowhere"):
        call(load_network, "nowhere")


@pytest.mark.parametrize(
    ("arguments", "fate"),
    [((os._exit, 3), "crashed"), ((time.sleep, 600, 0.05), "no answer")],
    ids=["crash", "hang"],
)
def test_a_crash_or_a_hang_fails_one_call_only(call, arguments, fate):
    with pytest.raises(WorkerError, match=fate):
        call(*arguments)
    assert call(abs, -2) == 2


def test_a_worker_that_dies_before_it_takes_a_call_does_not_fail_that_call():
    async def call_and_kill(worker):
        worker._process.send_signal(signal.SIGSTOP)
        asyncio.get_running_loop().call_later(0.05, worker._process.kill)
        return await worker.call(abs, -2, 60)

    with contextlib.closing(Worker()) as worker:
        assert asyncio.run(call_and_kill(worker)) == 2
