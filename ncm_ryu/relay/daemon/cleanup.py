"""The cleanup process: a child that stays root, reads no frames, and undoes the relay's set-up when it ends."""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn


@contextmanager
def cleanup_process(undo: ExitStack) -> Iterator[None]:
    """Fork the cleanup process, which runs the callbacks of `undo` when this block or the relay ends, even by SIGKILL.

    Enter it before opening links or a TAP, so that the child does not inherit them. The child does inherit the
    locks, so the next relay cannot begin its set-up before this one's is undone.
    """
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        os.close(writer)
        _wait_and_undo(reader, undo)
    undo.pop_all()
    os.close(reader)
    try:
        yield
    finally:
        os.close(writer)
        os.waitpid(child, 0)


def _wait_and_undo(reader: int, undo: ExitStack) -> NoReturn:
    """Wait until the parent's end of the pipe closes, then run `undo` and exit."""
    try:
        os.setsid()  # Outlive a signal to the relay's whole process group.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        os.read(reader, 1)
        undo.close()
    finally:
        os._exit(0)  # The child must not return into the parent's code.
