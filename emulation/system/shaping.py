"""Makes cables with a rate, a delay and a loss: veth pairs with `netem`, or else TAP devices and our delay line."""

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

CABLE_MTU = 1600
QUEUE_MS = 60
_BURST_MS = 20
"""Lets a link catch up after a scheduling hiccup, and is soon spent."""
_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


@dataclass(frozen=True)
class End:
    """An interface, and what happens to the frames that leave by it."""

    interface: str
    mbps: float
    delay_ms: float = 0.0
    loss: float = 0.0

    @property
    def burst_bytes(self) -> int:
        return max(2 * CABLE_MTU, round(_BURST_MS * self.mbps * 125))

    @property
    def queue_bytes(self) -> int:
        return max(8 * CABLE_MTU, round(QUEUE_MS * self.mbps * 125))

    def token_bucket(self, parent: str = "root") -> str:
        """A line for `tc -batch`."""
        shape = f"rate {round(self.mbps * 1e6)}bit burst {self.burst_bytes} limit {self.queue_bytes}"
        return f"qdisc add dev {self.interface} {parent} tbf {shape}"

    def netem(self) -> str:
        """Lines for `tc -batch`. Frames wait out the delay before they queue, so the queue holds none in flight."""
        netem = f"netem delay {self.delay_ms:f}ms loss {100 * self.loss:f}% limit 100000"
        return f"qdisc replace dev {self.interface} root handle 1: {netem}\n{self.token_bucket('parent 1:1')}"


def lay_veth_cables(cables: Sequence[tuple[End, End]]) -> None:
    lines = (f"link add {a.interface} type veth peer {b.interface}" for a, b in cables)
    run("ip", "-batch", "-", lines=lines)
    ends = [end for cable in cables for end in cable]
    run("tc", "-batch", "-", lines=(end.netem() for end in ends))
    _bring_up(ends)


def lay_tap_cables(cables: Sequence[tuple[End, End]], directory: Path) -> Daemon:
    """The devices last as long as the returned delay line does."""
    ends = [end for cable in cables for end in cable]
    fds: dict[End, int] = {}
    try:
        for end in ends:
            fds[end] = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
            fcntl.ioctl(fds[end], _TUNSETIFF, struct.pack("16sH22x", end.interface.encode(), _TAP_WITHOUT_HEADER))
        directions = [
            Direction(
                fds[near],
                fds[far],
                near.mbps * 125_000,
                near.burst_bytes,
                near.queue_bytes,
                near.delay_ms / 1000,
                near.loss,
            )
            for cable in cables
            for near, far in (cable, cable[::-1])
        ]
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


def _bring_up(ends: Sequence[End]) -> None:
    run("ip", "-batch", "-", lines=(f"link set dev {end.interface} mtu {CABLE_MTU} up" for end in ends))
