"""Drops the relay's root privileges once its sockets are open."""

import codecs
import ctypes
import itertools
import logging
import os
import pwd
from contextlib import suppress
from dataclasses import dataclass

from topologies.errors import BadInput, NcmError

# From <linux/prctl.h> and <linux/capability.h>.
_SET_PDEATHSIG, _GET_PDEATHSIG, _SET_DUMPABLE, _CAPBSET_DROP, _SET_NO_NEW_PRIVS = 1, 2, 4, 24, 38
_CAPABILITY_VERSION_3 = 0x20080522

_NOBODY, _MAX_ID = 65534, 2**32 - 2
_JSON_ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "utf-32-be", "utf-32-le")

_libc = ctypes.CDLL(None, use_errno=True)
_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class User:
    """The account that the relay runs as.

    `required` says whether it is an error if the relay cannot become this user. It is false for the default,
    `nobody`, which a container may not map.
    """

    name: str
    uid: int
    gid: int
    required: bool


def find_user(name: str | None) -> User:
    """Look up a user by name or number; None means `nobody`. A number with no account is also used as the group id."""
    required = name is not None
    login = "nobody" if name is None else name
    number = int(login) if login.isascii() and login.isdigit() and len(login) <= 10 else None
    if number is not None and number > _MAX_ID:
        raise BadInput(f"--user {name} is too large for a user id; the most is {_MAX_ID}")
    with suppress(KeyError, ValueError):
        account = pwd.getpwnam(login) if number is None else pwd.getpwuid(number)
        return User(login, account.pw_uid, account.pw_gid, required)
    if number is None and required:
        raise BadInput(f"there is no user {name!r}; give --user a name from `getent passwd`, or a number")
    number = _NOBODY if number is None else number
    return User(login, number, number, required)


def drop_privileges(user: User) -> None:
    """Become `user`, with no capability and no way to gain one. The process must have one thread.

    That user may be unable to read the installation, so nothing may be imported afterwards.
    """
    for encoding in _JSON_ENCODINGS:  # `json.loads` would import them on demand.
        codecs.lookup(encoding)
    parent, death_signal = os.getppid(), ctypes.c_int()
    _prctl(_GET_PDEATHSIG, ctypes.addressof(death_signal))
    # Empty the bounding set. The loop ends with an error after the last capability. Without CAP_SETPCAP it
    # fails at once, which is harmless because no_new_privs is set below.
    with suppress(NcmError):
        for capability in itertools.count():
            _prctl(_CAPBSET_DROP, capability)
    _become(user)
    _check_status(_libc.capset((ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()))
    _prctl(_SET_NO_NEW_PRIVS, 1)
    _prctl(_SET_DUMPABLE, 0)  # The user's other processes must not read the key.
    if death_signal.value:  # A change of user clears it.
        _prctl(_SET_PDEATHSIG, death_signal.value)
        if os.getppid() != parent:
            os.kill(os.getpid(), death_signal.value)


def _become(user: User) -> None:
    """Switch to the user's ids. If that fails for a user who is not `required`, only warn."""
    with suppress(PermissionError):  # A user namespace may forbid it.
        os.setgroups([])
    try:
        os.setresgid(user.gid, user.gid, user.gid)
        os.setresuid(user.uid, user.uid, user.uid)
    except OSError as error:
        problem = (
            f"cannot become user {user.name}: {error.strerror}; "
            "that needs CAP_SETUID and CAP_SETGID, and a --user that this user namespace maps"
        )
        if user.required:
            raise NcmError(problem) from None
        _log.warning("%s. Staying user %d, with no capability", problem, os.getuid())


def _prctl(option: int, value: int) -> None:
    _check_status(_libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))))


def _check_status(status: int) -> None:
    if status:
        reason = os.strerror(ctypes.get_errno())
        raise NcmError(f"the relay cannot give up its privileges: {reason}; let its sandbox allow prctl and capset")
