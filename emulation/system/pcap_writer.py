"""Writes the frames that a packet socket sees into one pcap file for each interface.

It runs as a process of its own, so that it does not delay the thread that paces a stream. The argument is a JSON file
with the inherited descriptors, the files and the limit. It ends when the pipe `until` is closed.
"""

import contextlib
import json
import select
import socket
import struct
import sys
from collections.abc import Mapping
from pathlib import Path

SNAP_BYTES = 65535
FILE_HEADER = struct.pack("=IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, SNAP_BYTES, 1)
"""Version 2.4 of the format, with times in microseconds and Ethernet frames."""
PAST_LIMIT = 3
"""The exit status if the files reached their limit."""
_TIMEVAL, _RECORD = struct.Struct("ll"), struct.Struct("=IIII")
_READ_EVERY_S = 0.05


def write_frames(tap: socket.socket, until: int, paths: Mapping[str, str], room_bytes: int) -> int:
    """Append each frame to the file of its interface, and return the exit status."""
    with contextlib.ExitStack() as stack:
        files = {interface: stack.enter_context(Path(path).open("ab")) for interface, path in paths.items()}
        poller = select.poll()
        poller.register(until)
        ended = False
        while not ended:
            ended = bool(poller.poll(1000 * _READ_EVERY_S))
            with contextlib.suppress(BlockingIOError):
                while True:
                    frame, stamps, _, (interface, *_) = tap.recvmsg(SNAP_BYTES, socket.CMSG_SPACE(_TIMEVAL.size))
                    if interface not in files:
                        continue
                    record = _RECORD.pack(*_TIMEVAL.unpack(stamps[0][2]), len(frame), len(frame)) + frame
                    if (room_bytes := room_bytes - len(record)) < 0:
                        return PAST_LIMIT
                    files[interface].write(record)
    return 0


if __name__ == "__main__":
    job = json.loads(Path(sys.argv[1]).read_text())
    inherited = socket.socket(fileno=job["socket"])
    inherited.setblocking(False)
    sys.exit(write_frames(inherited, job["until"], job["files"], job["room_bytes"]))
