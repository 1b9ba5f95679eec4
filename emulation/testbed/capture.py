"""Keeps a pcap file of each link of a running testbed."""

import contextlib
import json
import os
import socket
import sys
from collections.abc import Iterator
from pathlib import Path

from emulation.system import pcap_writer
from emulation.system.filenames import file_stems
from emulation.system.packet_socket import missed_frames, open_packet_socket
from emulation.system.processes import Daemon
from emulation.testbed.network import Testbed
from topologies import NcmError

MAX_BYTES = 2 * 2**30


def _links(testbed: Testbed) -> Iterator[tuple[str, str]]:
    """Yield each link's name, and its interface at the switch that the name starts with."""
    for duplex in testbed.layout.duplex_links():
        link = duplex.forward
        yield f"{link.tail}-{link.head}", testbed.interfaces[link.id][0]
    for host in testbed.layout.hosts:
        switches = [access.node for access in host.access] or [host.node] * host.links
        own = [interface for interface in testbed.node(host.name).intfList() if interface.link]
        for switch, interface in zip(switches, own, strict=True):
            far = interface.link.intf2 if interface is interface.link.intf1 else interface.link.intf1
            yield f"{switch}-{host.name}", far.name


@contextlib.contextmanager
def capture(testbed: Testbed, folder: Path, max_bytes: int = MAX_BYTES) -> Iterator[None]:
    """While the `with` block runs, write both directions of the link from A to B into `A-B.pcap`, as A sees them."""
    names, interfaces = zip(*_links(testbed), strict=True)
    files = {name: folder / f"{stem}.pcap" for name, stem in zip(interfaces, file_stems(names), strict=True)}
    for file in files.values():
        file.write_bytes(pcap_writer.FILE_HEADER)
    until, end = os.pipe()
    with open_packet_socket(socket.SOCK_RAW) as tap, os.fdopen(until), os.fdopen(end, "w") as running:
        job = testbed.directory / "capture.json"
        paths = {interface: str(file) for interface, file in files.items()}
        job.write_text(json.dumps({"socket": tap.fileno(), "until": until, "files": paths, "room_bytes": max_bytes}))
        command = sys.executable, "-P", pcap_writer.__file__, job
        writer = Daemon(command, testbed.directory / "capture.log", pass_fds=(tap.fileno(), until))
        try:
            yield
        finally:
            running.close()
            status = writer.process.wait()
        if status == pcap_writer.PAST_LIMIT:
            _warn(f"the capture in {folder} ends early, at its limit of {max_bytes / 2**20:,.0f} MiB")
        elif status:
            reason = writer.log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise NcmError(f"the capture in {folder} failed: {reason}")
        elif missed := missed_frames(tap):
            _warn(f"the capture in {folder} lacks up to {missed} frames, which came faster than they could be written")


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)
