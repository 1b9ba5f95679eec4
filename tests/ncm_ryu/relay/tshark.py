"""Reads a capture with tshark and the project's dissector."""

import os
import shutil
import subprocess
from importlib.resources import files

import pytest


def dissect(capture, *fields):
    """For each frame, its fields as text; several values of one field are joined by commas. No Lua error passes."""
    if not shutil.which("tshark"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs tshark; run scripts/setup --test")
    fields = (*fields, "_ws.lua.error")
    command = ["tshark", "-n", "-X", f"lua_script:{files('ncm_ryu.relay') / 'ncm.lua'}", "-r", capture, "-T", "fields"]
    # An empty home, since the user may have the dissector installed already.
    environment = {"PATH": os.environ["PATH"], "HOME": str(capture.parent), "LC_ALL": "C.UTF-8"}
    done = subprocess.run([*command, *(f"-e{name}" for name in fields)], capture_output=True, env=environment)
    assert (done.returncode, b"Lua" in done.stderr) == (0, False), done.stderr
    rows = [dict(zip(fields, line.split("\t"), strict=True)) for line in done.stdout.decode().split("\n")[:-1]]
    assert [error for row in rows if (error := row.pop("_ws.lua.error"))] == []
    return rows


def by_scapy(frame):
    """What the dissector should say of a coded frame."""
    address, coded = bytes(frame)[:6], frame.payload
    if coded.format == 1:
        own = {"ncm.reserved": f"0x{coded.reserved:04x}"}
    else:
        own = {
            "ncm.kind": str(coded.kind),
            "ncm.lane": f"0x{coded.lane:02x}",
            "ncm.first_packet": str(coded.first_packet),
        }
    return own | {
        "ncm.session": str(int.from_bytes(address[1:3])),
        "ncm.version": str(address[3]),
        "ncm.stream": str(int.from_bytes(address[4:])),
        "ncm.format": str(coded.format),
        "ncm.rate": str(coded.rate),
        "ncm.epoch": f"0x{coded.epoch:08x}",
        "ncm.generation": str(coded.generation),
        "ncm.coefficient": ",".join(map(str, coded.vector)),
        "ncm.length": ",".join(map(str, coded.lengths)),
        "ncm.mix": coded.extract_padding(bytes(coded.payload))[0].hex(),
        "ncm.malformed": "",
    }
