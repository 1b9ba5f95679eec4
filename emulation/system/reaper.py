"""Removes what is left of an emulated network, even if the program that made it was killed.

`Sandbox` runs this file as `reaper.py OWNER_PID FOLDER`, with a socket as its standard input. Each message brings the
descriptor of one network namespace. When the socket closes, every process in those namespaces is ended and the folder
is removed. The file uses only the standard library, so that it starts at once.
"""

import contextlib
import os
import shutil
import signal
import socket
import sys
import time

_GRACE_S, _GIVE_UP_S = 1.0, 10.0


def _inhabitants(namespaces: set[int], spared: set[int]) -> list[int]:
    """Return the processes that run in the namespaces with these inode numbers."""
    found = []
    for pid in {int(name) for name in os.listdir("/proc") if name.isdigit()} - spared:  # noqa: PTH208
        with contextlib.suppress(OSError):
            if os.stat(f"/proc/{pid}/ns/net").st_ino in namespaces:  # noqa: PTH116
                found.append(pid)
    return found


def _end_processes(namespaces: set[int], spared: set[int]) -> None:
    """Ask the processes to end, so that they can finish their files, and kill those that take too long."""
    start_s, asked = time.monotonic(), set()
    while (pids := _inhabitants(namespaces, spared)) and (waited_s := time.monotonic() - start_s) < _GIVE_UP_S:
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                if waited_s > _GRACE_S:
                    os.kill(pid, signal.SIGKILL)
                elif pid not in asked:
                    asked.add(pid)
                    os.kill(pid, signal.SIGTERM)
        time.sleep(0.01)


def main(owner_pid: int, folder: str) -> None:
    namespaces = set()
    with socket.socket(fileno=0) as owner, contextlib.suppress(ConnectionError):
        while fds := socket.recv_fds(owner, 1, 1)[1]:
            # The descriptor stays open, so that Linux cannot give this number to another program's namespace.
            namespaces.add(os.fstat(fds[0]).st_ino)
    _end_processes(namespaces, {owner_pid, os.getpid()})
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
