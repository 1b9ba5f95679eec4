"""Probes for programs and Linux features. The testbed configures itself by them, and `ncm doctor` reports them."""

import os
import shutil
import subprocess

OPEN_VSWITCH = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-dpctl", "ovs-ofctl")
TOOLS = {
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ethtool": "ethtool",
    "ip": "iproute2",
    "tc": "iproute2",
    "unshare": "util-linux",
    "setpriv": "util-linux",
    "mount": "mount",
}
"""The testbed's other programs, each with its Debian package."""

UNSHARE = ("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child")
_TIMEOUT_S = 20


def find_program(name: str) -> str | None:
    """Return a program's path. The sbin directories are searched too, as an ordinary user's PATH lacks them."""
    return shutil.which(name, path=os.pathsep.join((*os.get_exec_path(), "/usr/local/sbin", "/usr/sbin", "/sbin")))


def can_isolate() -> bool:
    """Return whether this process can create network, process and mount namespaces."""
    return _succeeds_isolated("true")


def has_kernel_datapath() -> bool:
    return _succeeds_isolated("ovs-dpctl", "add-dp", "ncm-probe")


def has_netem() -> bool:
    """Return whether Linux can delay packets. Without netem, Mininet would print an error and run with no delay."""
    return _succeeds_isolated("tc", "qdisc", "add", "dev", "lo", "root", "netem")


def has_tbf() -> bool:
    shape = ("rate", "1mbit", "burst", "3200", "limit", "3200")
    return _succeeds_isolated("tc", "qdisc", "add", "dev", "lo", "root", "tbf", *shape)


def has_veth() -> bool:
    return _succeeds_isolated("ip", "link", "add", "type", "veth")


def _succeeds_isolated(program: str, *arguments: str) -> bool:
    """Return whether a command succeeds in new namespaces, which need root and vanish with all that it created."""
    unshare, path = find_program(UNSHARE[0]), find_program(program)
    if not (unshare and path):
        return False
    command = [unshare, *UNSHARE[1:], path, *arguments]
    try:
        return subprocess.run(command, capture_output=True, timeout=_TIMEOUT_S).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False
