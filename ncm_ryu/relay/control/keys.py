"""Finds, reads and creates the secret key that the controller shares with its relays."""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from topologies.errors import BadInput

_MIN_KEY_BYTES = 16


def state_directory() -> Path:
    """Return the directory in which the key and the controller's state are kept by default."""
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "ncm-ryu"


def default_key_file() -> Path:
    """Return `$NCM_KEY_FILE` if it is set, and otherwise `relay.key` in the state directory."""
    if named := os.environ.get("NCM_KEY_FILE"):
        return Path(named)
    return state_directory() / "relay.key"


def read_key(path: Path) -> bytes:
    """Return the key in the file, without surrounding white space. Raise BadInput if it is missing or too short."""
    try:
        key = path.read_bytes().strip()
    except FileNotFoundError:
        raise BadInput(
            f"there is no key file {path}; start the controller, which creates it, "
            "or give a copy of the controller's key file with --key-file"
        ) from None
    except OSError as error:
        raise BadInput(f"cannot read the key file {path}: {error.strerror}") from None
    if len(key) < _MIN_KEY_BYTES:
        raise BadInput(
            f"the key in {path} is shorter than {_MIN_KEY_BYTES} bytes; "
            "delete the file and the controller creates a new one"
        )
    return key


def read_or_create_key(path: Path) -> bytes:
    """Read the key. If the file does not exist, first create it with a random key that only its owner can read."""
    try:
        if not path.exists():
            _create(path)
    except OSError as error:
        raise BadInput(
            f"cannot create the key file {path}: {error.strerror}; set NCM_KEY_FILE to a writable place"
        ) from None
    return read_key(path)


def _create(path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        draft.write(secrets.token_hex(32) + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        # Unlike a rename, a link never replaces the key of a process that got there first.
        with suppress(FileExistsError):
            os.link(draft.name, path)
