"""Checks output paths, keeps names in a CSV from becoming formulas, and writes files atomically."""

import os
import secrets
import shutil
from pathlib import Path

from topologies import BadInput, NcmError


def check_writable(path: Path) -> None:
    """Raise BadInput for a file that could not be written, so that no work is spent on it."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise BadInput(f"cannot write {path}: it is a folder or a device; name a file")
        if not target.parent.is_dir():
            raise BadInput(f"cannot write {path}: there is no folder {target.parent}; create it first")
        if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
            raise BadInput(f"cannot write {path}: permission denied; name another file")
    except OSError as error:
        raise BadInput(f"cannot write {path}: {error.strerror}; name another file") from None


def make_folder(path: Path) -> None:
    """Create the folder of `--out` and its parents. Raises BadInput if that fails."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot create {path}: {error.strerror}; choose another --out") from None


def escape_formula(name: str) -> str:
    """Prefix an apostrophe to a name that a spreadsheet could take for a formula.

    A name that already starts with an apostrophe gets one too, so that different names stay different.
    """
    safe = name[:1].isprintable() and not name.startswith(tuple("=+-@＝＋－＠' "))
    return name if safe else f"'{name}"


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a failure leaves the old one. It keeps the mode, and follows symlinks."""
    check_writable(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".ncm-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise NcmError(f"cannot write {path}: {error.strerror}; name a file elsewhere") from None
    finally:
        temporary.unlink(missing_ok=True)
