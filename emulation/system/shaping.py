"""Creates links with a rate, a delay and a loss: veth pairs with `netem`, or TAP devices and our delay line."""

import fcntl
import json
import os
import struct
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from emulation.system.delayline import Direction
from emulation.system.processes import Daemon, run
from topologies import NcmError

LINK_MTU = 1600
QUEUE_MS = 60
_BURST_MS = 20
"""The token bucket's depth. It lets a link catch up after a short scheduling delay, but adds little to its rate."""
_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


@dataclass(frozen=True)
class LinkEnd:
    """One end of a link: its interface, and the rate, delay and loss of the frames that leave through it."""

    interface: str
    mbps: float
    delay_ms: float = 0.0
    loss: float = 0.0
    loss_burst: float | None = None
    """The mean number of frames lost in a row, or None if each frame is lost independently."""
    mtu: int = LINK_MTU

    @property
    def loss_chances(self) -> tuple[float, float]:
        """The chance of losing a frame after one that was delivered, and after one that was lost."""
        if self.loss_burst is None or not self.loss:
            return self.loss, self.loss
        return self.loss / (self.loss_burst * (1 - self.loss)), 1 - 1 / self.loss_burst

    @property
    def burst_bytes(self) -> int:
        return max(2 * LINK_MTU, round(_BURST_MS * self.mbps * 125))

    @property
    def queue_bytes(self) -> int:
        return max(8 * LINK_MTU, round(QUEUE_MS * self.mbps * 125))

    def token_bucket(self, parent: str = "root") -> str:
        """Return the `tc -batch` line that limits the rate."""
        shape = f"rate {round(self.mbps * 1e6)}bit burst {self.burst_bytes} limit {self.queue_bytes}"
        return f"qdisc add dev {self.interface} {parent} tbf {shape}"

    def netem(self) -> str:
        """Return the `tc -batch` lines that set the delay, the loss and the rate.

        The delay comes before the token bucket, so that frames in flight take no room in the queue.
        """
        start, stay = self.loss_chances
        loss = f"{100 * self.loss:f}%" if start == stay else f"gemodel {100 * start:f}% {100 * (1 - stay):f}% 100% 0%"
        netem = f"netem delay {self.delay_ms:f}ms loss {loss} limit 100000"
        return f"qdisc replace dev {self.interface} root handle 1: {netem}\n{self.token_bucket('parent 1:1')}"

    def direction(self, read_fd: int, write_fd: int) -> Direction:
        """Return the same rate, delay and loss for the delay line."""
        shape = self.mbps * 125_000, self.burst_bytes, self.queue_bytes, self.delay_ms / 1000
        return Direction(read_fd, write_fd, *shape, *self.loss_chances)


def create_veth_links(links: Sequence[tuple[LinkEnd, LinkEnd]]) -> None:
    """Create each link as a veth pair that the kernel shapes."""
    lines = (f"link add {a.interface} type veth peer {b.interface}" for a, b in links)
    run("ip", "-batch", "-", lines=lines)
    ends = [end for link in links for end in link]
    run("tc", "-batch", "-", lines=(end.netem() for end in ends))
    _bring_up(ends)


def create_tap_links(links: Sequence[tuple[LinkEnd, LinkEnd]], directory: Path) -> Daemon:
    """Create each link as two TAP devices, and start the delay line that joins them.

    The devices exist for as long as the returned process runs.
    """
    ends = [end for link in links for end in link]
    fds: dict[LinkEnd, int] = {}
    try:
        for end in ends:
            fds[end] = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            fcntl.ioctl(fds[end], _TUNSETIFF, struct.pack("16sH22x", end.interface.encode(), _TAP_WITHOUT_HEADER))
        directions = [near.direction(fds[near], fds[far]) for link in links for near, far in (link, link[::-1])]
        file = directory / "delayline.json"
        file.write_text(json.dumps([asdict(direction) for direction in directions]))
        _bring_up(ends)
        command = [sys.executable, "-P", "-m", "emulation.system.delayline", file]
        return Daemon(command, directory / "delayline.log", pass_fds=list(fds.values()))
    except OSError as error:
        raise NcmError(f"this kernel has no netem, and a TAP device for the delay line failed: {error}") from None
    finally:
        for fd in fds.values():
            os.close(fd)


def _bring_up(ends: Sequence[LinkEnd]) -> None:
    run("ip", "-batch", "-", lines=(f"link set dev {end.interface} mtu {end.mtu} up" for end in ends))
