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
    """A token bucket like `tbf`, then a fixed delay. `full_s` is when the bucket is full again."""

    read_fd: int
    write_fd: int
    bytes_per_s: float
    burst_bytes: int
    queue_bytes: int
    delay_s: float
    loss: float
    full_s: float = 0.0

    def due_s(self, size: int, now_s: float, chance: float) -> float | None:
        """When a frame that comes now reaches the far end, or None if it is dropped."""
        full_s = max(self.full_s, now_s) + size / self.bytes_per_s
        wait_s = max(0.0, full_s - now_s - self.burst_bytes / self.bytes_per_s)
        if wait_s * self.bytes_per_s > self.queue_bytes:
            return None
        self.full_s = full_s
        return None if chance < self.loss else now_s + wait_s + self.delay_s


def carry(directions: list[Direction]) -> None:
    by_fd, poller = {direction.read_fd: direction for direction in directions}, select.epoll()
    for fd in by_fd:
        poller.register(fd, select.EPOLLIN)
    under_way: list[tuple[float, int, int, bytes]] = []
    order, chances = itertools.count(), random.Random(0)
    while True:
        # epoll's own time-out is in whole milliseconds, and select's is finer.
        select.select([poller], [], [], max(0.0, under_way[0][0] - time.monotonic()) if under_way else None)
        for fd, _ in poller.poll(0):
            direction = by_fd[fd]
            with contextlib.suppress(BlockingIOError):
                for _ in range(_READS_AT_ONCE):
                    frame = os.read(fd, _MAX_FRAME)
                    due_s = direction.due_s(len(frame), time.monotonic(), chances.random())
                    if due_s is not None:
                        heapq.heappush(under_way, (due_s, next(order), direction.write_fd, frame))
        while under_way and under_way[0][0] <= time.monotonic():
            _, _, fd, frame = heapq.heappop(under_way)
            with contextlib.suppress(OSError):  # The far end is down.
                os.write(fd, frame)


if __name__ == "__main__":
    ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1000, 0, 0, 0)
    with contextlib.suppress(PermissionError):
        os.nice(-15)  # A cable does not wait for the processor.
    carry([Direction(**fields) for fields in json.loads(Path(sys.argv[1]).read_text())])
