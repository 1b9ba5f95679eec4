"""Commands, background processes and network namespaces, with failures that say what failed."""

import contextlib
import ctypes
import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from ncm_ryu.doctor.machine import OPEN_VSWITCH, TOOLS
from topologies import NcmError

Found = TypeVar("Found")

_CLONE_NEWNET = 0x40000000
_SBIN = ("/usr/local/sbin", "/usr/sbin", "/sbin")
_libc = ctypes.CDLL(None, use_errno=True)


def require(*programs: str) -> None:
    """Make sure that these programs are on the PATH, or raise an error that names their packages."""
    path = os.get_exec_path()
    os.environ["PATH"] = os.pathsep.join((*path, *(folder for folder in _SBIN if folder not in path)))
    if missing := [program for program in programs if not shutil.which(program)]:
        known = TOOLS | dict.fromkeys(OPEN_VSWITCH, "openvswitch-switch")
        packages = " ".join(sorted({known.get(program, program) for program in missing}))
        raise NcmError(f"not installed: {', '.join(missing)}; run scripts/setup, or `sudo apt-get install {packages}`")


def require_root() -> None:
    if os.geteuid():
        raise NcmError("Mininet needs root; run this again with sudo")


def run(*command: object, lines: Iterable[str] = ()) -> str:
    """Run a command with `lines` as its standard input, and return its output. A failure raises `NcmError`."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input="".join(f"{line}\n" for line in lines), capture_output=True, text=True)
    if done.returncode:
        raise NcmError(f"`{' '.join(words[:12])}` failed: {done.stderr.strip() or done.stdout.strip()}")
    return done.stdout


def succeeds(*command: object) -> bool:
    try:
        run(*command)
    except NcmError:
        return False
    return True


def wait_for(condition: Callable[[], Found | None], what: str, timeout_s: float = 20.0) -> Found:
    """Poll `condition` and return its first true result. On timeout, the error names `what` was awaited."""
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        if time.monotonic() > deadline_s:
            raise NcmError(f"waited {timeout_s:g} s in vain for {what}")
        time.sleep(0.02)
    return found


class Daemon:
    """A background process of ours, with its output in a log file. It inherits the caller's network namespace."""

    def __init__(
        self, command: Sequence[object], log: Path, pass_fds: Sequence[int] = (), env: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                pass_fds=pass_fds,
                env=env,
            )

    def check(self) -> None:
        """Raise an error with the end of the log if the process has exited."""
        if self.process.poll() is not None:
            tail = "\n".join(self.log.read_text(errors="replace").splitlines()[-8:])
            raise NcmError(f"{self.log.stem} exited with status {self.process.returncode}:\n{tail}")

    def wait_for_output(self, text: str, what: str, timeout_s: float = 20.0) -> None:
        """Wait until the log holds this text. An exit of the process is an error."""

        def is_written() -> bool:
            self.check()
            return text in self.log.read_text(errors="replace")

        wait_for(is_written, what, timeout_s)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


@contextlib.contextmanager
def environment_variable(name: str, value: str) -> Iterator[None]:
    """Set an environment variable for the length of a `with` block."""
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})


@contextlib.contextmanager
def network_namespace(pid: int | None = None) -> Iterator[None]:
    """Move this thread into the network namespace of process `pid`, or into a new one, for a `with` block.

    Sockets, threads and processes that are created in the block stay in that namespace. A new namespace disappears
    with the last of them.
    """
    with contextlib.ExitStack() as stack:
        target = open_namespace(pid)
        stack.callback(os.close, target)
        stack.enter_context(within_namespace(target))
        if pid is None:
            _checked(_libc.unshare(_CLONE_NEWNET))
        yield


def open_namespace(pid: int | None = None) -> int:
    """Return a new descriptor of the network namespace of process `pid`, or of this thread."""
    return os.open(f"/proc/{pid or 'thread-self'}/ns/net", os.O_RDONLY)


def enter_namespace(descriptor: int) -> None:
    _checked(_libc.setns(descriptor, _CLONE_NEWNET))


@contextlib.contextmanager
def within_namespace(descriptor: int) -> Iterator[None]:
    """Move this thread into a network namespace for a `with` block."""
    original = open_namespace()
    try:
        enter_namespace(descriptor)
        try:
            yield
        finally:
            enter_namespace(original)
    finally:
        os.close(original)


def _checked(status: int) -> None:
    if status:
        reason = os.strerror(ctypes.get_errno()).lower()
        raise NcmError(f"cannot change network namespace: {reason}; run as root, and a container with --privileged")
