"""Runs this program again in private network, process and mount namespaces.

However it ends, the kernel then removes every process, link and run-time file of the testbed,
and no other Mininet, Open vSwitch or controller on the machine can be seen or touched.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from emulation.system.processes import require, require_root, run
from ncm_ryu.doctor.machine import UNSHARE, can_isolate
from topologies import NcmError

RUN_DIRECTORY = Path("/run/openvswitch")
"""A private tmpfs is mounted here, which hides the sockets of the machine's own Open vSwitch."""

_MARK = "NCM_ISOLATED"


def is_isolated() -> bool:
    """Whether this process runs in the namespaces that `isolate` made."""
    return os.environ.get(_MARK) == str(Path("/proc/self/ns/pid").readlink())


def isolate(*, interactive: bool = False, descriptors: Mapping[str, int] | None = None) -> None:
    """Run this program again in private namespaces. The call returns only in that isolated copy.

    The original process waits for the copy and exits with its status. With `interactive`, it leaves Ctrl-C to the
    copy's prompt. The copy inherits the file `descriptors`, and finds each one's number in the environment variable
    of that name.
    """
    if is_isolated():
        return
    if os.getpid() == 1 and os.environ.get(_MARK) == "starting":
        os.environ[_MARK] = str(Path("/proc/self/ns/pid").readlink())
        signal.signal(signal.SIGUSR1, lambda *_: os._exit(1))
        RUN_DIRECTORY.mkdir(exist_ok=True)
        run("mount", "-t", "tmpfs", "-o", "mode=700", "ncm", RUN_DIRECTORY)
        run("ip", "link", "set", "lo", "up")
        return
    require_root()
    require("unshare", "setpriv", "mount", "ip")
    if not can_isolate():
        raise NcmError("cannot create namespaces here; in a container, run it with --privileged")
    sys.exit(_supervise(interactive, descriptors or {}))


def _supervise(interactive: bool, descriptors: Mapping[str, int]) -> int:
    """Start the isolated copy, end it if a signal arrives, and return the exit status."""
    command = ["setpriv", "--pdeathsig", "KILL", *UNSHARE, sys.executable, *sys.orig_argv[1:]]
    named = {name: str(number) for name, number in descriptors.items()}
    child = subprocess.Popen(command, env=os.environ | named | {_MARK: "starting"}, pass_fds=[*descriptors.values()])
    received: list[int] = []

    def terminate(number: int, _frame: object) -> None:
        """End the namespace's first process. The kernel then kills the others, and `unshare` waits for that."""
        received.append(number)
        try:
            init_pid = int(Path(f"/proc/{child.pid}/task/{child.pid}/children").read_text())
        except (OSError, ValueError):
            child.kill()
            return
        # Try SIGUSR1 before SIGKILL, because `unshare` prints a complaint about a killed child.
        with contextlib.suppress(ProcessLookupError):
            os.kill(init_pid, signal.SIGKILL if number == signal.SIGALRM else signal.SIGUSR1)
        signal.alarm(1)

    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
        signal.signal(number, terminate)
    signal.signal(signal.SIGINT, signal.SIG_IGN if interactive else terminate)
    status = child.wait()
    signal.alarm(0)
    if received:
        print("interrupted; the testbed is removed", file=sys.stderr)
    return 128 + received[0] if received else status
