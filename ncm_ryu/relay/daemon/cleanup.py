"""A child that stays root, reads no frame, and undoes the relay's set-up however the relay ends."""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NoReturn


@contextmanager
def keeper(undo: ExitStack) -> Iterator[None]:
    """Hand the callbacks of `undo` to a child, and wait for it on leaving. Enter it before opening links or a TAP.

    The child inherits the locks, so the next relay cannot begin its set-up before this one's is undone.
    """
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        os.close(writer)
        _keep(reader, undo)
    undo.pop_all()
    os.close(reader)
    try:
        yield
    finally:
        os.close(writer)
        os.waitpid(child, 0)


def _keep(reader: int, undo: ExitStack) -> NoReturn:
    try:
        os.setsid()  # Outlive a signal to the relay's whole process group.
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        os.read(reader, 1)
        undo.close()
    finally:
        os._exit(0)  # The rest of the relay's code is not the child's to run.
