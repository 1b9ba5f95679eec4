"""What this machine offers. The testbed chooses by these probes, and `ncm doctor` reports them."""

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
_PATIENCE_S = 20


def find_program(name: str) -> str | None:
    """An ordinary user's PATH lacks the sbin folders."""
    return shutil.which(name, path=os.pathsep.join((*os.get_exec_path(), "/usr/local/sbin", "/usr/sbin", "/sbin")))


def can_isolate() -> bool:
    return _succeeds_apart("true")


def has_kernel_datapath() -> bool:
    return _succeeds_apart("ovs-dpctl", "add-dp", "ncm-probe")


def has_netem() -> bool:
    """Without it, Mininet would only print an error, and go on with no delay."""
    return _succeeds_apart("tc", "qdisc", "add", "dev", "lo", "root", "netem")


def has_tbf() -> bool:
    shape = ("rate", "1mbit", "burst", "3200", "limit", "3200")
    return _succeeds_apart("tc", "qdisc", "add", "dev", "lo", "root", "tbf", *shape)


def has_veth() -> bool:
    return _succeeds_apart("ip", "link", "add", "type", "veth")


def _succeeds_apart(program: str, *arguments: str) -> bool:
    """Whatever the command makes ends with its namespaces. They need root."""
    unshare, path = find_program(UNSHARE[0]), find_program(program)
    if not (unshare and path):
        return False
    command = [unshare, *UNSHARE[1:], path, *arguments]
    try:
        return subprocess.run(command, capture_output=True, timeout=_PATIENCE_S).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False
