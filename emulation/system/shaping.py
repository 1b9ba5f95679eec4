"""Gives links a rate, a delay and a loss: with `netem` on veth pairs, or with our delay line between TAP devices."""

import contextlib
import fcntl
import json
import math
import os
import socket
import struct
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from emulation.system.delayline import Direction
from emulation.system.processes import Daemon, run
from topologies import NcmError

HOST_MTU, LINK_MTU = 1500, 1600
QUEUE_MS = 60
_BURST_MS = 20
"""The token bucket's depth. It lets a link catch up after a short scheduling delay, but adds little to its rate."""
_NETEM_FRAMES = 100_000
_ETHERNET_BYTES = 14
_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


@dataclass(frozen=True)
class LinkEnd:
    """One end of a link: its interface, and the rate, delay and loss of the frames that leave through it."""

    interface: str
    mbps: float | None
    delay_ms: float = 0.0
    loss: float = 0.0
    loss_burst: float | None = None
    """The mean number of frames lost in a row, or None if each frame is lost independently."""
    mtu: int = LINK_MTU
    jitter_ms: float = 0.0
    queue_frames: int | None = None

    @property
    def loss_chances(self) -> tuple[float, float]:
        """The chance of losing a frame after one that was delivered, and after one that was lost."""
        if self.loss_burst is None or self.loss in (0, 1):
            return self.loss, self.loss
        return self.loss / (self.loss_burst * (1 - self.loss)), 1 - 1 / self.loss_burst

    @property
    def burst_bytes(self) -> int:
        return max(2 * LINK_MTU, 2 * self.mtu, round(_BURST_MS * (self.mbps or 0) * 125))

    @property
    def queue_bytes(self) -> int:
        if self.queue_frames:
            return min(self.queue_frames * (self.mtu + _ETHERNET_BYTES), 2**31)
        return min(max(8 * LINK_MTU, round(QUEUE_MS * (self.mbps or 0) * 125)), 2**31)

    @property
    def needs_netem(self) -> bool:
        return bool(self.delay_ms or self.jitter_ms or self.loss)

    def token_bucket(self, parent: str = "root handle 3:") -> str:
        """Return the `tc -batch` line that limits the rate, which is empty if there is no limit."""
        if not self.mbps:
            return ""
        shape = f"rate {round(self.mbps * 1e6)}bit burst {self.burst_bytes} limit {self.queue_bytes}"
        return f"qdisc replace dev {self.interface} {parent} tbf {shape}"

    def netem(self) -> str:
        """Return the `tc -batch` lines that set the delay, the loss and the rate.

        The delay comes before the token bucket, so that frames in flight take no room in the queue.
        """
        start, stay = self.loss_chances
        loss = f"{100 * self.loss:f}%" if start == stay else f"gemodel {100 * start:f}% {100 * (1 - stay):f}% 100% 0%"
        netem = f"netem delay {self.delay_ms:f}ms {self.jitter_ms:f}ms loss {loss} limit {_NETEM_FRAMES}"
        return f"qdisc replace dev {self.interface} root handle 1: {netem}\n{self.token_bucket('parent 1:1')}"

    def direction(self) -> Direction:
        """Return the same rate, delay and loss for the delay line."""
        shape = (self.mbps or math.inf) * 125_000, self.burst_bytes, self.queue_bytes, self.delay_ms / 1000
        return Direction(*shape, *self.loss_chances, self.jitter_ms / 1000)


class Device:
    """The MTU and the queueing disciplines of a new network device."""

    def __init__(self, interface: str) -> None:
        self.end, self.silent = LinkEnd(interface, None, mtu=HOST_MTU), False
        self._has_netem = False

    def set(self, end: LinkEnd, *, silent: bool) -> None:
        """Shape the device as `end` says, or have it drop every frame. Call this in the device's namespace.

        Queueing disciplines are changed in place where they can be, as deleting one drops the frames that it holds.
        """
        name, lines = end.interface, []
        if end.mtu != self.end.mtu:
            run("ip", "link", "set", "dev", name, "mtu", end.mtu)
        if silent:
            if not self.silent:  # A handle of its own makes this a new queue, which is empty.
                lines.append(f"qdisc replace dev {name} root handle 2: tbf rate 8bit burst 1 limit 1")
            self._has_netem = False
        elif self._has_netem or end.needs_netem:
            lines.append(end.netem())
            if self._has_netem and self.end.mbps and not end.mbps:
                lines.append(f"qdisc replace dev {name} parent 1:1 pfifo limit {_NETEM_FRAMES}")
            self._has_netem = True
        elif end.mbps:
            lines.append(end.token_bucket())
        elif self.silent or self.end.mbps:
            lines.append(f"qdisc del dev {name} root")
        if lines:
            run("tc", "-batch", "-", lines=lines)
        self.end, self.silent = end, silent


def open_tap(interface: str) -> int:
    """Create a TAP device in this thread's namespace. It exists until the returned descriptor's last copy is closed."""
    fd = None
    try:
        fd = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(fd, _TUNSETIFF, struct.pack("16sH22x", interface.encode(), _TAP_WITHOUT_HEADER))
    except OSError as error:
        if fd is not None:
            os.close(fd)
        raise NcmError(f"this kernel has no netem, and creating the TAP device {interface} failed: {error}") from None
    return fd


class DelayLine:
    """Starts and controls the process that carries frames between TAP devices. `seed` decides which frames it drops."""

    def __init__(self, directory: Path, seed: int, stack: contextlib.ExitStack) -> None:
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        stack.enter_context(self._socket)
        with theirs:
            command = [sys.executable, "-P", "-m", "emulation.system.delayline", theirs.fileno(), seed]
            self.daemon = Daemon(command, directory / "delayline.log", pass_fds=[theirs.fileno()])
        stack.callback(self.daemon.kill)
        self._links = 0

    def add(self, devices: Sequence[int], ends: Sequence[LinkEnd]) -> int:
        """Join two devices from `open_tap`, and return the new link's number."""
        self._links += 1
        self.change(self._links, ends, devices)
        return self._links

    def change(self, link: int, ends: Sequence[LinkEnd], devices: Sequence[int] = ()) -> None:
        message = json.dumps({"link": link, "directions": [asdict(end.direction()) for end in ends]})
        with contextlib.suppress(ConnectionError):
            socket.send_fds(self._socket, [message.encode()], devices)
            if self._socket.recv(1):
                return
        self.daemon.process.wait()
        self.daemon.check()
