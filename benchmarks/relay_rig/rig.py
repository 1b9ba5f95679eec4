"""Starts each contender (the relay or a baseline) on its own veth pair, and sends it traffic."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from emulation.system.processes import Daemon, require, run, wait_for
from ncm_ryu.relay.control.channel import Reassembler, digest, sign
from ncm_ryu.relay.control.keys import read_or_create_key
from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from ncm_ryu.relay.daemon.system import disable_ipv6
from ncm_ryu.relay.recipes import Recipe
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE
from relay_rig.workloads import Workload
from topologies import NcmError

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Sample:
    """One measurement: the CPU time per input frame of the contender and of the generator, and the frames' delays."""

    cpu_ns: float
    sending_ns: float
    delays_ns: Sequence[int]


@dataclass
class Contender:
    """A running forwarder under test, with the interface and workload that the load generator uses for it."""

    name: str
    daemon: Daemon
    interface: str
    workload: Workload
    generator: Path
    generations: int = 0

    def load(self, frames: int, frames_per_s: float | None = None) -> Sample:
        """Send frames at that rate, or in bursts if it is None. Raise NcmError unless the right ones come back."""
        each = len(self.workload.inputs[0])
        count, gap_ns = frames // each, round(1e9 * each / frames_per_s) if frames_per_s else 0
        command = (self.generator, self.interface, self.daemon.process.pid, self.generations, count, gap_ns)
        done = subprocess.run(list(map(str, command)), input=self.workload.packed(), capture_output=True)
        self.daemon.check()
        if done.returncode:
            raise NcmError(f"{self.name} failed: {done.stderr.decode().strip()}")
        self.generations += count
        figures = json.loads(done.stdout)
        return Sample(figures["cpu_ns"] / (count * each), figures["sending_ns"] / (count * each), figures["delays_ns"])

    def cpu_s(self) -> float:
        """Return the CPU time used so far, from the process's CPU clock, as /proc/PID/stat has only whole ticks."""
        return time.clock_gettime(~self.daemon.process.pid << 3 | 2)  # What clock_getcpuclockid(3) returns.


class Rig:
    """Builds and starts the contenders. They share one core, and the generator gets another if there is one."""

    def __init__(self, directory: Path, stack: ExitStack) -> None:
        self._directory, self._stack, self._pairs = directory, stack, 0
        compiler = os.environ.get("CC", "cc")
        require(compiler)
        for program in ("load", "lossy", "forward", "rings"):
            run(compiler, "-O3", "-o", directory / program, _HERE / f"{program}.c")
        cores = sorted(os.sched_getaffinity(0))
        self._core = cores[-1]
        os.sched_setaffinity(0, cores[:1])
        disable_ipv6("default")

    def compiled(self, name: str, workload: Workload, program: str, argument: object) -> Contender:
        return self._baseline(name, workload, [self._directory / program], argument)

    def python(self, name: str, workload: Workload) -> Contender:
        return self._baseline(name, workload, [sys.executable, _HERE / "mixers.py"], name)

    def relay(self, name: str, workload: Workload, *recipes: Recipe) -> Contender:
        """Start `ncm relay`, and send it the recipes as the controller would."""
        key_file = self._directory / "relay.key"
        key = read_or_create_key(key_file)
        command = [sys.executable, "-P", "-m", "ncm_ryu.cli", "relay", "--key-file", key_file, "--interface"]
        contender, reassembler = self._start(name, workload, command), Reassembler(key)
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0) as link:
            link.bind((contender.interface, CONTROL_ETHERTYPE))

            def configured() -> bool:
                contender.daemon.check()
                try:
                    hello = reassembler.feed(link.recv(2048))
                except BlockingIOError:
                    return False
                assert isinstance(hello, Hello)
                if hello.applied == digest(recipes):
                    return True
                for frame in sign(ConfigMessage(hello.challenge, recipes), key):
                    link.send(frame)
                return False

            wait_for(configured, f"{name} to take its recipes")
        return contender

    def _baseline(self, name: str, workload: Workload, command: Sequence[object], argument: object) -> Contender:
        contender = self._start(name, workload, command, argument)

        def ready() -> bool:
            contender.daemon.check()
            return "ready" in contender.daemon.log.read_text()

        wait_for(ready, f"{name} to start")
        return contender

    def _start(self, name: str, workload: Workload, command: Sequence[object], *rest: object) -> Contender:
        """Create a veth pair, and start `command` with the interface's name and then `rest` as further arguments."""
        self._pairs += 1
        ours, theirs = f"load{self._pairs}", f"test{self._pairs}"
        run("ip", "link", "add", ours, "up", "type", "veth", "peer", "name", theirs)
        run("ip", "link", "set", theirs, "up")
        daemon = Daemon([*command, theirs, *rest], self._directory / f"{name}.log")
        self._stack.callback(daemon.kill)
        os.sched_setaffinity(daemon.process.pid, [self._core])
        return Contender(name, daemon, ours, workload, self._directory / workload.generator)
