"""The traffic that a run offers: its rate, and the size of its datagrams."""

import math
from dataclasses import dataclass

from emulation.testbed.traffic import HEADER_BYTES, PAYLOAD_BYTES
from ncm_ryu.relay.wire import header_bytes

_IP_HEADER_BYTES, _UDP_HEADER_BYTES, _FRAGMENT_BYTES = 20, 8, 1480


@dataclass(frozen=True)
class Load:
    """A payload rate and a datagram size. Where one is None, the experiment's usual value holds."""

    mbps: float | None = None
    datagram_bytes: int | None = None

    def size(self, usual: int = PAYLOAD_BYTES) -> int:
        return self.datagram_bytes or usual

    @property
    def share_of_ip(self) -> float:
        """The payload's share of an IP packet."""
        return self.size() / (self.size() + _IP_HEADER_BYTES + _UDP_HEADER_BYTES)

    def offered_mbps(self, usual_mbps: float, usual_bytes: int = PAYLOAD_BYTES, rate: int = 1) -> float:
        """Return the payload rate to send.

        Unless it was chosen, it is the usual one, lowered for datagrams whose headers take more of the links.
        """
        ratio = _payload_share(self.size(usual_bytes), rate) / _payload_share(usual_bytes, rate)
        return self.mbps or usual_mbps * min(1.0, ratio)


def _payload_share(size: int, rate: int) -> float:
    """Return the payload's share of the coded frames that carry a datagram of this size."""
    fragments = math.ceil((size + _UDP_HEADER_BYTES) / _FRAGMENT_BYTES)
    return size / (size + fragments * (HEADER_BYTES + header_bytes(rate)))
