"""Runs a program that may be missing, hang or crash."""

import signal
import subprocess

from topologies import NcmError

_TIMEOUT_S = 120


def output_of(*command: str) -> str:
    """Run a command and return its output. If it fails, raise NcmError with the last line of its error output."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NcmError(str(error)) from None
    if done.returncode < 0:
        raise NcmError(f"it crashed: {signal.strsignal(-done.returncode)}")
    if done.returncode:
        raise NcmError(done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}")
    return done.stdout.strip()
