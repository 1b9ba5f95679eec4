"""Gives the files that a run makes as root back to the user who started it."""

import os
import sys
from pathlib import Path


def hand_over(path: Path) -> None:
    """Under sudo, make the user who typed sudo the owner of `path`."""
    if "SUDO_UID" in os.environ and "SUDO_GID" in os.environ:
        try:
            os.chown(path, int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"]), follow_symlinks=False)
        except OSError as error:  # Shared folders of virtual machines refuse this.
            print(f"note: {path} stays root's: {error.strerror}", file=sys.stderr)
