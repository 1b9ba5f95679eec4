"""Restarts a `run_*.py` script under the project's Python, because `sudo` drops the virtual environment.

The scripts run this file before any other import, so it may use only the standard library.
"""

import importlib.util
import os
import sys
from pathlib import Path


def _python(script: Path) -> str:
    """Find a Python that has the project installed: this one, or that of a virtual environment nearby."""
    if all(importlib.util.find_spec(name) for name in ("ncm_ryu", "mininet", "os_ken")):
        return sys.executable
    named = [Path(os.environ["NCM_VENV"])] if os.environ.get("NCM_VENV") else []
    for venv in (*named, script.parents[1] / ".venv", *script.parents):
        if (venv / "pyvenv.cfg").exists() and (venv / "bin/python").exists():
            return str(venv / "bin/python")
    sys.exit(f"error: ncm-ryu is not installed; run {script.parents[1] / 'scripts/setup'} first")


def restart(file: str) -> None:
    script = Path(file).resolve()
    python = _python(script)
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"  # Root's caches would litter the user's checkout.
    os.execv(python, [python, "-P", "-m", f"emulation.{script.stem}", *sys.argv[1:]])
