"""The secret that the controller shares with its relays."""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from topologies.errors import BadInput

_MIN_KEY_BYTES = 16


def state_directory() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "ncm-ryu"


def default_key_file() -> Path:
    """`$NCM_KEY_FILE`, else `ncm-ryu/relay.key` in the user's state directory."""
    if named := os.environ.get("NCM_KEY_FILE"):
        return Path(named)
    return state_directory() / "relay.key"


def read_key(path: Path) -> bytes:
    """The file's bytes, less the white space around them."""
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
    """Read the key, first creating a random one that only its owner can read if there is none."""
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
