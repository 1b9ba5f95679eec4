"""Constants of the coded frame, shared by the relay and the rule compiler (docs/relay.md)."""

DATA_ETHERTYPE = 0x88B5
CONTROL_ETHERTYPE = 0x88B6
MAX_RATE = 16
MAX_SESSION = 0xFFFF
MAX_VERSION = 0xFF
MAX_STREAM = 0xFFFF


def header_bytes(rate: int) -> int:
    """What a coded frame adds to the longest IP packet of its generation."""
    return 12 + 3 * rate


CORE_MTU = 1500 + header_bytes(MAX_RATE)
"""Carries full-size packets at any rate."""


def stream_mac(session: int, version: int, stream: int) -> str:
    """The destination address of a stream's frames, which is what the switches match."""
    return (b"\x03" + session.to_bytes(2) + version.to_bytes(1) + stream.to_bytes(2)).hex(":")
