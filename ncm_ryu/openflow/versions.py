"""Logs one line, with the remedy, for a switch that offers no OpenFlow 1.3."""

import logging
from typing import Any

from ncm_ryu.openflow.framework import ofp
from ncm_ryu.openflow.repeats import Repeats

log = logging.getLogger(__name__)

_FRAMEWORK_REFUSAL = "%s on datapath %s"
"""The format of the error that the framework logs each time such a switch reconnects."""


class VersionCheck:
    """Such a switch never tells its datapath id, so it is known only by its IP address and by what it offers."""

    def __init__(self) -> None:
        self._repeats = Repeats()
        logging.getLogger("OFPHandler").addFilter(lambda record: record.msg != _FRAMEWORK_REFUSAL)

    def hello(self, message: Any) -> None:
        """Take a switch's hello, which lists its versions or else gives the highest."""
        listed = {version for element in getattr(message, "elements", None) or () for version in element.versions}
        if listed and ofp.OFP_VERSION not in listed:
            self._warn(message.datapath, f"offers only OpenFlow {', '.join(map(version_name, sorted(listed)))}")
        elif not listed and message.version < ofp.OFP_VERSION:
            self._warn(message.datapath, f"offers nothing newer than OpenFlow {version_name(message.version)}")

    def error(self, message: Any) -> None:
        """Take an error that follows an accepted hello. A newer switch that lists no versions refuses ours this way."""
        if message.type == ofp.OFPET_HELLO_FAILED:
            self._warn(message.datapath, "refuses our version of OpenFlow")
            message.datapath.send(b"", close_socket=True)  # Or os-ken's threads would wait for ever.

    def _warn(self, datapath: Any, problem: str) -> None:
        host = datapath.address[0]
        if self._repeats.is_new((host, problem)):
            log.warning(
                "a switch at %s %s, but this controller needs 1.3; "
                "run `ovs-vsctl set bridge BRIDGE protocols=OpenFlow13` for each bridge there",
                host,
                problem,
            )


def version_name(wire_version: int) -> str:
    """The usual name of a version: 1 on the wire is OpenFlow 1.0."""
    return f"1.{wire_version - 1}"
