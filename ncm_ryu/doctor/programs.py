"""Checks that Open vSwitch and the other programs that the relay and the testbed run are installed."""

import re
from collections.abc import Iterator

from ncm_ryu.doctor.commands import output_of
from ncm_ryu.doctor.findings import Finding, Part, Status
from ncm_ryu.doctor.machine import OPEN_VSWITCH, TOOLS, find_program
from topologies import NcmError

_OLDEST_TESTED = (3, 1)
_RELAY_TOOLS = ("ip", "ethtool")


def check_programs() -> Iterator[Finding]:
    yield Finding("Open vSwitch", (Part.TESTBED,), *_open_vswitch())
    for tool, package in TOOLS.items():
        needed_by = (Part.RELAY, Part.TESTBED) if tool in _RELAY_TOOLS else (Part.TESTBED,)
        if path := find_program(tool):
            yield Finding(tool, needed_by, Status.OK, path)
        else:
            yield Finding(tool, needed_by, Status.FAILED, "not found", f"sudo apt-get install {package}")


def _open_vswitch() -> tuple[Status, str, str | None]:
    if missing := [program for program in OPEN_VSWITCH if not find_program(program)]:
        return Status.FAILED, f"not found: {', '.join(missing)}", "sudo apt-get install openvswitch-switch"
    try:
        banner = output_of(str(find_program("ovs-vswitchd")), "--version")
    except NcmError as error:
        remedy = "sudo apt-get install --reinstall openvswitch-switch"
        return Status.FAILED, f"ovs-vswitchd does not run: {error}", remedy
    version = re.search(r"(\d+)\.(\d+)\S*", banner)
    if version and (int(version[1]), int(version[2])) >= _OLDEST_TESTED:
        return Status.OK, f"version {version[0]}", None
    remedy = "if switches misbehave, use {}.{} or later".format(*_OLDEST_TESTED)
    return Status.UNKNOWN, f"version {version[0] if version else 'unknown'}, which is untested", remedy
