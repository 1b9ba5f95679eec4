"""Describes the software and the machine that measure, so that a result can be traced and repeated."""

import hashlib
import os
import platform
from importlib import metadata
from pathlib import Path

from emulation.system.processes import require, run

_PACKAGES = ("topologies", "optimizer", "ncm_ryu", "emulation")


def versions() -> dict[str, str]:
    """Return the version of each part. `source` is a digest of our own code, which tells edited copies apart."""
    require("ovs-vswitchd")
    return {
        "ncm-ryu": metadata.version("ncm-ryu"),
        "source": _source_digest(),
        "python": platform.python_version(),
        "linux": platform.release(),
        "openvswitch": run("ovs-vswitchd", "--version").splitlines()[0].split()[-1],
        **{name: metadata.version(name) for name in ("mininet", "os-ken", "numpy", "scipy")},
    }


def machine() -> dict[str, object]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {"processor": next(models, platform.machine()), "cores": len(os.sched_getaffinity(0))}


def _source_digest() -> str:
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in _PACKAGES:
        for file in sorted((root / package).rglob("*")):
            if file.suffix in (".py", ".pyx") and file.is_file():
                digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
