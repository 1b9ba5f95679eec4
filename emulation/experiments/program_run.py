"""Sends a stream with the user's own programs in place of our sender and receivers, and observes it."""

import contextlib
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from emulation.system.filenames import file_stems
from emulation.testbed.meters import Meters, Usage
from emulation.testbed.network import Testbed
from emulation.testbed.observer import Delivery, Observer, Packet, compare, has_joined
from emulation.testbed.programs import MAX_OUTPUT_BYTES, OUTPUT_LIMIT, CommandLine, Program, stop
from emulation.testbed.traffic import PORT, Sender
from topologies import NcmError, Request

GRACE_S = 5.0
"""How long a sender may run beyond the duration, and a receiver beyond the sender's end."""
_JOIN_S, _SETTLE_S, _QUIET_S, _POLL_S = 3.0, 0.3, 0.6, 0.02


@dataclass(frozen=True)
class Programs:
    """What `--send` and `--receive` run. With no `send`, our own sender takes its place."""

    send: CommandLine | None
    receive: CommandLine | None


@dataclass(frozen=True)
class Offer:
    """What a sender is asked for: a payload rate in datagrams of `size` bytes, for `duration_s`."""

    group: str
    mode: str
    mbps: float
    size: int
    duration_s: float


@dataclass(frozen=True)
class Observed:
    """The packets that the source sent to the group, and what became of them at each receiver."""

    sent: list[Packet]
    deliveries: Mapping[str, Delivery]
    usage: Usage
    duration_s: float


class ProgramRun:
    """One run of the programs, whose output is kept in `folder`."""

    def __init__(self, testbed: Testbed, request: Request, programs: Programs, offer: Offer, folder: Path) -> None:
        self._testbed, self._request, self._programs = testbed, request, programs
        self._offer, self._folder = offer, folder
        ends = request.source, *request.receivers
        self._hosts = {end: testbed.layout.host_at(end) for end in ends}
        self._stems = dict(zip(ends, file_stems(ends), strict=True))
        self._started: dict[str, Program] = {}
        self._observers: dict[str, Observer] = {}

    def observe(self) -> Observed:
        """Start the receivers and then the sender, and wait until all have ended or have been stopped."""
        source, receivers = self._request.source, self._request.receivers
        with contextlib.ExitStack() as stack:
            for end, host in self._hosts.items():
                flow = self._hosts[source].address, self._offer.group
                observer = Observer(self._testbed, host.name, *flow, sending=end == source)
                self._observers[end] = stack.enter_context(observer)
            stack.callback(lambda: stop(list(self._started.values()), "stream ended"))
            if self._programs.receive:
                self._start_receivers(self._programs.receive)
            usage = self._send()
            self._drain()
        sent = self._observers[source].packets
        self._report(sent)
        deliveries = {end: compare(sent, self._observers[end].packets) for end in receivers}
        return Observed(sent, deliveries, usage, self._offer.duration_s)

    def outcomes(self) -> list[dict[str, Any]]:
        """Return a record of each program that was started."""
        return [
            {"host": end, "role": self._role(end)} | asdict(program.outcome()) for end, program in self._started.items()
        ]

    def _role(self, end: str) -> str:
        return "send" if end == self._request.source else "receive"

    def _start(self, end: str, command: CommandLine) -> Program:
        offer, host = self._offer, self._hosts[end]
        values = {
            "group": offer.group,
            "port": str(PORT),
            "source": self._hosts[self._request.source].address,
            "host": end,
            "address": host.address,
            "duration": f"{offer.duration_s:g}",
            "mbps": f"{offer.mbps:.4f}".rstrip("0").removesuffix("."),
            "size": str(offer.size),
            "mode": offer.mode,
            "dir": str(self._folder.resolve()),
        }
        with self._testbed.inside(host.name):
            self._started[end] = Program(command.filled(values), self._folder, self._stems[end])
        return self._started[end]

    def _start_receivers(self, command: CommandLine) -> None:
        """Start them, and give them time to join the group. A program such as tcpdump never joins."""
        programs = {end: self._start(end, command) for end in self._request.receivers}

        def ready(end: str) -> bool:
            return not programs[end].running() or has_joined(self._testbed, self._hosts[end].name, self._offer.group)

        self._watch(_JOIN_S + 0.1 * len(programs), lambda: all(map(ready, programs)))
        self._watch(_SETTLE_S, lambda: False)

    def _send(self) -> Usage:
        offer, source = self._offer, self._request.source
        meters = Meters(self._testbed)
        if command := self._programs.send:
            program = self._start(source, command)
            self._watch(offer.duration_s + GRACE_S, lambda: not program.running())
            usage = meters.read()
            stop([program], "time limit")
            return usage
        host = self._hosts[source].name
        with Sender(self._testbed, host, offer.group, offer.mbps, offer.duration_s, sizes=[offer.size]) as sender:
            self._watch(offer.duration_s + GRACE_S, lambda: sender.finished)
        return meters.read()

    def _drain(self) -> None:
        """Wait for the packets that are under way, and for the receivers that end by themselves."""
        quiet_s, end_s = _QUIET_S + self._testbed.layout.recovery_ms / 1000, time.time()

        def done() -> bool:
            latest_s = max([end_s, *(each.packets[-1].time_s for each in self._observers.values() if each.packets)])
            return time.time() - latest_s > quiet_s and not any(each.running() for each in self._started.values())

        self._watch(GRACE_S + quiet_s, done)

    def _watch(self, seconds: float, done: Callable[[], bool]) -> None:
        """Read the packets and check the programs' output, until `done` or for at most `seconds`."""
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            time.sleep(_POLL_S)
            for program in self._started.values():
                program.running()
            for observer in self._observers.values():
                observer.read()
            if done():
                return

    def _report(self, sent: list[Packet]) -> None:
        """Warn of what the user may not expect. A sender that fails before it has sent anything is an error."""
        offer, source = self._offer, self._request.source
        for end, program in self._started.items():
            outcome, name = program.outcome(), f"--{self._role(end)} on {end}"
            if outcome.stopped == OUTPUT_LIMIT:
                _warn(f"{name} was killed, as it wrote more than {MAX_OUTPUT_BYTES // 2**20} MiB of output")
            elif outcome.stopped and end == source:
                _warn(f"{name} was stopped after {offer.duration_s + GRACE_S:g} s; to give it longer, raise --duration")
            elif outcome.exit_status and not outcome.stopped:
                said = program.last_error() or "it gave no reason"
                failure = f"{name} exited with status {outcome.exit_status}: {said}; its output is in {self._folder}"
                if end == source and not sent:
                    raise NcmError(failure)
                _warn(failure)
        if not sent:
            _warn(f"{source} sent no UDP packet to {offer.group}, so there is nothing to measure; use {{group}}")
        if missed := sum(observer.missed for observer in self._observers.values()):
            _warn(f"{missed} packets came too fast to be counted, so the figures of mode {offer.mode} are not exact")


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)
