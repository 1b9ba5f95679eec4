"""Reads a capture with tshark and the project's dissector."""

import os
import shutil
import subprocess
import tempfile
from importlib.resources import files
from pathlib import Path

import pytest

NOBODY = 65534


def dissect(capture, *fields):
    """For each frame, its fields as text; several values of one field are joined by commas. No Lua error passes."""
    if not shutil.which("tshark"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs tshark; run scripts/setup --test")
    fields = (*fields, "_ws.lua.error")
    command = ["tshark", "-n", "-X", "lua_script:ncm.lua", "-r", "capture", "-T", "fields"]
    # An empty home, since the user may have the dissector installed already. Newer releases load no script for root.
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        for name, source in (("ncm.lua", files("ncm_ryu.relay") / "ncm.lua"), ("capture", capture)):
            Path(home, name).write_bytes(source.read_bytes())
            Path(home, name).chmod(0o644)
        Path(home).chmod(0o755)
        done = subprocess.run(
            [*command, *(f"-e{name}" for name in fields)],
            capture_output=True,
            cwd=home,
            env={"PATH": os.environ["PATH"], "HOME": home, "LC_ALL": "C.UTF-8"},
            **({"user": NOBODY, "group": NOBODY} if os.geteuid() == 0 else {}),
        )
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
