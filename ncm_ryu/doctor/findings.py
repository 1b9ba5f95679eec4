"""The result of a check."""

from dataclasses import dataclass
from enum import StrEnum


class Part(StrEnum):
    """A part of ncm-ryu that a machine may or may not be ready to run."""

    PLANNING = "planning"
    CONTROLLER = "controller"
    RELAY = "relay"
    TESTBED = "testbed"


class Status(StrEnum):
    """The outcome of a check. Only FAILED makes a part not ready."""

    OK = "ok"
    FALLBACK = "fallback"
    """The feature is absent, but a substitute is used."""
    OPTIONAL = "optional"
    """The feature is absent, but only some commands need it."""
    UNKNOWN = "unknown"
    FAILED = "failed"


@dataclass(frozen=True, slots=True)
class Finding:
    """One check's outcome, with the parts that depend on it and, unless it is OK, the remedy."""

    check: str
    needed_by: tuple[Part, ...]
    status: Status
    detail: str
    remedy: str | None = None
