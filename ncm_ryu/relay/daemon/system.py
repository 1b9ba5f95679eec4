"""Runs the system tools, and changes the Linux settings, with which the relay prepares its interfaces."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import Any

from topologies.errors import BadInput, NcmError

_PACKAGES = {"ip": "iproute2", "ethtool": "ethtool", "ovs-vsctl": "openvswitch-switch"}
_SETTINGS = Path("/proc/sys/net")


def run(tool: str, *arguments: str) -> str:
    """Run a system tool and return its output. If it fails, raise NcmError with its error message."""
    path = shutil.which(tool, path=os.pathsep.join((*os.get_exec_path(), "/usr/sbin", "/sbin")))
    if path is None:
        raise NcmError(f"the relay needs `{tool}`; install the package {_PACKAGES[tool]}")
    done = subprocess.run([path, *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        reason = done.stderr.strip() or f"exit status {done.returncode}"
        raise NcmError(f"`{' '.join((tool, *arguments))}` failed: {reason}")
    return done.stdout


def describe(interface: str) -> dict[str, Any]:
    """Return an interface's flags and addresses, as `ip -json address` reports them."""
    description: dict[str, Any] = json.loads(run("ip", "-json", "address", "show", "dev", interface))[0]
    return description


def check_name(interface: str) -> None:
    if not re.fullmatch(r"\w[\w.-]{0,14}", interface, re.ASCII):
        raise BadInput(f"{interface!r} cannot name an interface; use up to 15 letters, digits and dashes")


def set_rp_filter(interface: str, mode: str) -> str:
    """Set the reverse-path filter (1 strict, 2 loose), and return what it was."""
    return _replace(_SETTINGS / "ipv4" / "conf" / interface / "rp_filter", mode)


def set_ipv6_option(interface: str, option: str, value: str) -> str:
    """Set one of the interface's IPv6 options, and return what it was."""
    return _replace(_SETTINGS / "ipv6" / "conf" / interface / option, value)


def has_ipv6() -> bool:
    return (_SETTINGS / "ipv6").exists()


def disable_ipv6(interface: str) -> None:
    if has_ipv6():
        set_ipv6_option(interface, "disable_ipv6", "1")


def _replace(setting: Path, value: str) -> str:
    """Write a sysctl file, and return its previous value."""
    try:
        before = setting.read_text().strip()
        setting.write_text(value)
    except OSError as error:
        raise NcmError(f"cannot set {setting}: {error.strerror}") from None
    return before
