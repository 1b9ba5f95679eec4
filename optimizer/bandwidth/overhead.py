"""How much of a link's rate is left for IP packets. The sizes are those of coded-frame format 2 (docs/relay.md)."""

MAX_RATE = 16
MAX_SHARES = 64
MAX_STREAMS = 512
"""The most streams that leave one encoder, over all its lanes."""
PLAIN_EFFICIENCY = 1000 / 1014
"""A plain tree adds only the Ethernet header, which is counted for packets of 1,000 bytes."""
HEADROOM = 1.06
"""The encoder does not fill its frames at every packet size. Lanes with this much more rate keep up at any size."""

_MTU = 1500
_ETHERNET_BYTES = 14
_PACE = 0.995
_CONTINUATION_BYTES = 2
_RECOVERY_HEADER_BYTES = 12
_REPAIR_ROOM_BYTES = 24


def relay_efficiency(rate: int, recovery: bool) -> float:
    """The share of a lane's Mbit/s that IP packets get in full frames.

    >>> round(relay_efficiency(2, recovery=False), 3)
    0.971
    """
    after_ethernet = _MTU - recovery * _REPAIR_ROOM_BYTES
    packet_bytes = after_ethernet - (14 + 3 * rate) - _CONTINUATION_BYTES
    return _PACE * packet_bytes / (_ETHERNET_BYTES + after_ethernet + recovery * _RECOVERY_HEADER_BYTES)
