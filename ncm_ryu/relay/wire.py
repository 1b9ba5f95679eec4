"""Constants of the coded frame's format (docs/relay.md), shared by the relay and the controller's rule compiler."""

DATA_ETHERTYPE = 0x88B5
CONTROL_ETHERTYPE = 0x88B6
DATA_SOURCE_MAC = "02:6e:63:6d:00:02"
"""The source address of every coded frame, and of all feedback."""
MAX_RATE = 16
MAX_SESSION = 0xFFFF
MAX_VERSION = 0xFF
MAX_STREAM = 0xFFFF
FORMATS = (1, 2)
PINGS, EARLY_PARTS = "pings", "early_parts"
FEATURES = (PINGS, EARLY_PARTS)
"""What this relay can do that an older release cannot. Each hello lists them."""
MAX_RECOVERY_MS = 2000
MAX_PEERS = 256
"""How many next relays of one segment may send feedback. Their ids are below this."""
MIN_MTU = 576
"""The smallest MTU that format 2 works with."""


def header_bytes(rate: int, format: int = 1) -> int:
    """Return the size of a coded frame's header. In format 1, a link's MTU must hold it and the longest IP packet."""
    return (12 if format == 1 else 14) + 3 * rate


CORE_MTU = 1500 + header_bytes(MAX_RATE)
"""The MTU that a link needs to carry coded 1,500-byte packets at any rate in format 1."""


def stream_mac(session: int, version: int, stream: int) -> str:
    """Return the destination MAC address of a stream's frames. The switches forward by this address."""
    return (b"\x03" + session.to_bytes(2) + version.to_bytes(1) + stream.to_bytes(2)).hex(":")


def feedback_mac(session: int, version: int, stream: int) -> str:
    """Return the destination address of the feedback frames that travel back along a stream's segment."""
    return "0b" + stream_mac(session, version, stream)[2:]
