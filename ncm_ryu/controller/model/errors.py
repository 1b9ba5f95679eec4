"""Failures that only a running controller has."""

from topologies.errors import BadInput, NcmError


class NotFound(BadInput):
    """No multicast session has this id."""


class Conflict(NcmError):
    """The request clashes with a multicast session that exists."""


class GroupTaken(Conflict):
    """Another multicast session has this source and group."""

    field = "group"


class DeviceError(NcmError):
    """A switch or a relay refused a change, or did not confirm it."""


class WorkerError(NcmError):
    """The planning process crashed or hung."""


class StateError(NcmError):
    """The state file cannot be written."""
