"""Rate, delay and loss for a kernel without `netem`: one process carries frames between pairs of TAP devices.

`shaping.DelayLine` runs it as `python -m emulation.system.delayline SOCKET SEED`. Each message on the inherited
socket is a JSON object with a link's number and the fields of its two directions. A link's first message brings the
descriptors of its two devices. Every message is answered once it has taken effect.
"""

import contextlib
import ctypes
import heapq
import itertools
import json
import os
import random
import select
import socket
import sys
import time
from dataclasses import dataclass

_PR_SET_TIMERSLACK = 29
_MAX_FRAME = 2**16
_READS_AT_ONCE = 64


@dataclass
class Direction:
    """One direction of a link: a token bucket like `tbf`, followed by a delay that varies by up to `jitter_s`.

    It loses a frame with the chance `loss_after_loss` if it lost the one before, and otherwise with the chance
    `loss_after_delivery`. That is Gilbert's model. `full_s` is the time at which the bucket will be full again.
    """

    bytes_per_s: float
    burst_bytes: int
    queue_bytes: int
    delay_s: float
    loss_after_delivery: float
    loss_after_loss: float
    jitter_s: float = 0.0
    full_s: float = 0.0
    lost_last: bool = False

    def due_s(self, size: int, now_s: float, draw: float) -> float | None:
        """Return the time at which a frame sent now reaches the far end, or None if it is dropped.

        `draw` is a random number from 0 to 1 that decides whether the link loses the frame.
        """
        full_s = max(self.full_s, now_s) + size / self.bytes_per_s
        wait_s = max(0.0, full_s - now_s - self.burst_bytes / self.bytes_per_s)
        if wait_s > self.queue_bytes / self.bytes_per_s:
            return None
        self.full_s = full_s
        self.lost_last = draw < (self.loss_after_loss if self.lost_last else self.loss_after_delivery)
        return None if self.lost_last else now_s + wait_s + self.delay_s


class _Line:
    """The links, by the descriptors of their devices, and the frames on their way."""

    def __init__(self, control: socket.socket, seed: str) -> None:
        self._control, self._seed, self._poller = control, seed, select.epoll()
        self._poller.register(control, select.EPOLLIN)
        self._devices: dict[int, list[int]] = {}
        self._readers: dict[int, tuple[Direction, int, random.Random]] = {}
        """For each device, the direction that starts there, the far device, and that direction's random numbers."""
        self._in_flight: list[tuple[float, int, int, bytes]] = []  # A heap, with the earliest arrival first.
        self._sequence = itertools.count()

    def run(self) -> None:
        """Read frames from every device and write each to its far end when it is due, until the socket closes."""
        in_flight = self._in_flight
        while True:
            # Wait with select, because epoll rounds its timeout to whole milliseconds.
            timeout_s = max(0.0, in_flight[0][0] - time.monotonic()) if in_flight else None
            select.select([self._poller], [], [], timeout_s)
            for fd, _ in self._poller.poll(0):
                if fd in self._readers:
                    self._read_frames(fd)
                elif not self._obey():
                    return
            while in_flight and in_flight[0][0] <= time.monotonic():
                _, _, fd, frame = heapq.heappop(in_flight)
                with contextlib.suppress(OSError):  # The far end is down.
                    os.write(fd, frame)

    def _read_frames(self, fd: int) -> None:
        direction, far, rng = self._readers[fd]
        try:
            for _ in range(_READS_AT_ONCE):
                frame = os.read(fd, _MAX_FRAME)
                due_s = direction.due_s(len(frame), time.monotonic(), rng.random())
                if due_s is not None:
                    due_s += rng.uniform(-direction.jitter_s, direction.jitter_s) if direction.jitter_s else 0.0
                    heapq.heappush(self._in_flight, (due_s, next(self._sequence), far, frame))
        except BlockingIOError:
            pass
        except OSError:  # The device was deleted. Its descriptor stays open, so that no new link gets its frames.
            self._poller.unregister(fd)

    def _obey(self) -> bool:
        """Add or change the link that the next message describes. Returns False if the socket has closed."""
        text, fds, _, _ = socket.recv_fds(self._control, 4096, 2)
        if not text:
            return False
        message = json.loads(text)
        devices = self._devices.setdefault(message["link"], fds)
        for side, fields in enumerate(message["directions"]):
            near, far = devices[side], devices[1 - side]
            if fds:
                self._poller.register(near, select.EPOLLIN)
            rng = random.Random(f"{self._seed} {message['link']} {side}") if fds else self._readers[near][2]
            self._readers[near] = Direction(**fields), far, rng
        self._control.send(b".")
        return True


if __name__ == "__main__":
    ctypes.CDLL(None).prctl(_PR_SET_TIMERSLACK, 1000, 0, 0, 0)
    with contextlib.suppress(PermissionError):
        os.nice(-15)  # A real link never waits for a CPU, so run ahead of other processes.
    _Line(socket.socket(fileno=int(sys.argv[1])), sys.argv[2]).run()
