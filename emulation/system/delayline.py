"""Rate, delay and loss for a kernel without `netem`: one process carries frames between pairs of TAP devices.

Run as `python -m emulation.system.delayline FILE`, where the file lists the directions as JSON, with the
inherited descriptors that each reads and writes.
"""

import contextlib
import ctypes
import heapq
import itertools
import json
import os
import random
import select
import sys
import time
from dataclasses import dataclass
from pathlib import Path

_PR_SET_TIMERSLACK = 29
_MAX_FRAME = 2048
_READS_AT_ONCE = 64


@dataclass
class Direction:
    """One direction of a link: a token bucket like `tbf`, followed by a fixed delay.

    It loses a frame with the chance `loss_after_loss` if it lost the one before, and otherwise with the chance
    `loss_after_delivery`. That is Gilbert's model. `full_s` is the time at which the bucket will be full again.
    """

    read_fd: int
    write_fd: int
    bytes_per_s: float
    burst_bytes: int
    queue_bytes: int
    delay_s: float
    loss_after_delivery: float
    loss_after_loss: float
    full_s: float = 0.0
    lost_last: bool = False

    def due_s(self, size: int, now_s: float, draw: float) -> float | None:
        """Return the time at which a frame sent now reaches the far end, or None if it is dropped.

        `draw` is a random number from 0 to 1 that decides whether the link loses the frame.
        """
        full_s = max(self.full_s, now_s) + size / self.bytes_per_s
        wait_s = max(0.0, full_s - now_s - self.burst_bytes / self.bytes_per_s)
        if wait_s * self.bytes_per_s > self.queue_bytes:
            return None
        self.full_s = full_s
        self.lost_last = draw < (self.loss_after_loss if self.lost_last else self.loss_after_delivery)
        return None if self.lost_last else now_s + wait_s + self.delay_s


def forward(directions: list[Direction]) -> None:
    """Read frames from every direction and write each to its far end when it is due. Never returns."""
    by_fd, poller = {direction.read_fd: direction for direction in directions}, select.epoll()
    for fd in by_fd:
        poller.register(fd, select.EPOLLIN)
    in_flight: list[tuple[float, int, int, bytes]] = []  # A heap, with the earliest arrival first.
    sequence, rng = itertools.count(), random.Random(0)
    while True:
        # Wait with select, because epoll rounds its timeout to whole milliseconds.
        timeout_s = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
        select.select([poller], [], [], timeout_s)
        for fd, _ in poller.poll(0):
            direction = by_fd[fd]
            with contextlib.suppress(BlockingIOError):
                for _ in range(_READS_AT_ONCE):
                    frame = os.read(fd, _MAX_FRAME)
                    due_s = direction.due_s(len(frame), time.monotonic(), rng.random())
                    if due_s is not None:
                        heapq.heappush(in_flight, (due_s, next(sequence), direction.write_fd, frame))
        while in_flight and in_flight[0][0] <= time.monotonic():
            _, _, fd, frame = heapq.heappop(in_flight)
            with contextlib.suppress(OSError):  # The far end is down.
                os.write(fd, frame)


if __name__ == "__main__":
    ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1000, 0, 0, 0)
    with contextlib.suppress(PermissionError):
        os.nice(-15)  # A real link never waits for a CPU, so run ahead of other processes.
    forward([Direction(**fields) for fields in json.loads(Path(sys.argv[1]).read_text())])
