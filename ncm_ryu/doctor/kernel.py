"""Checks for root privileges, and for the Linux kernel features that the testbed uses."""

import contextlib
import gzip
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ncm_ryu.doctor import machine
from ncm_ryu.doctor.findings import Finding, Part, Status

_TESTBED = (Part.TESTBED,)
_AS_ROOT = "run ncm doctor as root to try it"


@dataclass(frozen=True)
class _Feature:
    """A Linux feature, with its kernel module, its build option and a probe that tries it out."""

    check: str
    module: str
    option: str
    probe: Callable[[], bool]
    program: str
    """The program that the probe runs."""
    fallback: str | None = None


_FEATURES = (
    _Feature(
        "kernel datapath",
        "openvswitch",
        "OPENVSWITCH",
        machine.has_kernel_datapath,
        "ovs-dpctl",
        fallback="the slower userspace datapath",
    ),
    _Feature("veth", "veth", "VETH", machine.has_veth, "ip"),
    _Feature("tbf", "sch_tbf", "NET_SCH_TBF", machine.has_tbf, "tc"),
    _Feature("netem", "sch_netem", "NET_SCH_NETEM", machine.has_netem, "tc", fallback="its own delay line"),
)


def check_kernel() -> Iterator[Finding]:
    may_probe = machine.can_isolate()
    yield Finding("root", (Part.RELAY, Part.TESTBED), *_root())
    yield Finding("namespaces", _TESTBED, *_namespaces(may_probe))
    yield Finding("/dev/net/tun", _TESTBED, *_tun())
    for feature in _FEATURES:
        yield Finding(feature.check, _TESTBED, *_feature(feature, may_probe))


def lists_module(module: str, option: str, root: Path = Path("/")) -> bool | None:
    """Return whether the kernel has the module loaded, built in or on disk, or None if that cannot be found out."""
    release = os.uname().release
    folder = root / "lib/modules" / release
    modules = _read(folder / "modules.dep") + _read(folder / "modules.builtin")
    options = _read(root / "proc/config.gz") + _read(root / f"boot/config-{release}")
    if (root / "sys/module" / module).exists() or f"/{module}.ko" in modules or f"CONFIG_{option}=y" in options:
        return True
    if modules or (options and f"CONFIG_{option}=m" not in options):
        return False
    return None  # The module may exist all the same: a container does not see its host's modules.


def _read(file: Path) -> str:
    """Return a file's text, decompressed if need be, or "" if it cannot be read."""
    with contextlib.suppress(OSError):
        content = file.read_bytes()
        return (gzip.decompress(content) if file.suffix == ".gz" else content).decode(errors="replace")
    return ""


def _root() -> tuple[Status, str, str | None]:
    if os.geteuid() == 0:
        return Status.OK, "running as root", None
    if machine.find_program("sudo"):  # Trying it could ask for a password, or alert the administrator.
        return Status.OK, "not root, but sudo is installed (not tried)", None
    return Status.FAILED, "not root, and there is no sudo", "log in as root, or have sudo installed"


def _namespaces(made: bool) -> tuple[Status, str, str | None]:
    if made:
        return Status.OK, "made network, process and mount namespaces", None
    if missing := [kind for kind in ("net", "pid", "mnt") if not Path("/proc/self/ns", kind).exists()]:
        return Status.FAILED, f"the kernel has no {', '.join(missing)} namespaces", "boot your distribution's kernel"
    if os.geteuid():
        return Status.UNKNOWN, "the kernel has them; only root can make them", _AS_ROOT
    if not machine.find_program("unshare"):
        return Status.UNKNOWN, "not tried, as there is no unshare", "install it, and run ncm doctor again"
    return Status.FAILED, "root cannot make them here", "in a container, run it with --privileged"


def _tun() -> tuple[Status, str, str | None]:
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        if isinstance(error, PermissionError) and os.geteuid():
            return Status.UNKNOWN, "it exists; only root can open it", _AS_ROOT
        detail = f"{error.strerror}; the userspace datapath, the delay line and end hosts' relays need it"
        return Status.FAILED, detail, "sudo modprobe tun; give a container --device /dev/net/tun"
    return Status.OK, "it opens", None


def _feature(feature: _Feature, may_probe: bool) -> tuple[Status, str, str | None]:
    """Try the feature out if that is possible, and otherwise look it up in the kernel's list of modules."""
    present: bool | None
    if may_probe and machine.find_program(feature.program):
        present, how = feature.probe(), "tried in a throwaway namespace"
    else:
        present, how = lists_module(feature.module, feature.option), "from the kernel's list of modules; not tried"
    if present is None:
        return Status.UNKNOWN, "not tried, and the kernel's list of modules cannot be read", _AS_ROOT
    if present:
        return Status.OK, f"present ({how})", None
    remedy = f"sudo modprobe {feature.module}; if that fails, boot your distribution's full kernel"
    if feature.fallback:
        return Status.FALLBACK, f"absent ({how}); the testbed uses {feature.fallback}", remedy
    return Status.FAILED, f"absent ({how})", remedy
