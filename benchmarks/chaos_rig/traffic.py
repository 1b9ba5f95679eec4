"""Sends the streams, and checks every frame that a switch sends."""

from collections import Counter, defaultdict
from ipaddress import ip_address

from chaos_rig.site import STREAMS, Plug, Stream, Violation
from emulation.testbed.traffic import datagram

_SIZES = (900, 200, 1400)
_LEAST_DATA_BYTES = 200
"""Shorter frames, such as a relay's feedback, may rightly be the same each time."""
_MOST_CROSSINGS = 4
"""A frame may cross a link again on a detour or after a change of cables, but this often only in a loop."""
_IPV4, _IPV6, _CODED, _TAGS = b"\x08\x00", b"\x86\xdd", b"\x88\xb5", (b"\x81\x00", b"\x88\xa8")
_BY_ADDRESSES = {ip_address(each.source).packed + ip_address(each.group).packed: each for each in STREAMS}


def _payload(stream: Stream, number: int) -> bytes:
    """No two streams share a payload, so one that is delivered under another's addresses counts as corrupt."""
    return datagram(number * len(STREAMS) + STREAMS.index(stream), _SIZES[number % len(_SIZES)])


class Traffic:
    """`allowed` holds the hosts that may get each stream. The first frame that is wrong becomes the `violation`."""

    def __init__(self) -> None:
        self.sent = Counter[Stream]()
        self.arrived: defaultdict[tuple[Stream, int], set[int]] = defaultdict(set)
        self.allowed: defaultdict[Stream, set[int]] = defaultdict(set)
        self.violation: Violation | None = None
        self._crossings = Counter[tuple[Plug, int]]()

    @property
    def delivered(self) -> int:
        return sum(map(len, self.arrived.values()))

    def next_payload(self, stream: Stream) -> bytes:
        self.sent[stream] += 1
        return _payload(stream, self.sent[stream] - 1)

    def tap(self, plug: Plug, frame: bytes) -> None:
        if len(frame) >= _LEAST_DATA_BYTES and not self.violation:
            problem = self._at_host(plug, frame) if isinstance(plug, int) else self._on_link(plug, frame)
            self.violation = Violation(problem) if problem else None

    def forget_crossings(self) -> None:
        self._crossings.clear()

    def _on_link(self, plug: Plug, frame: bytes) -> str | None:
        if frame[12:14] not in (_IPV4, _IPV6, _CODED, *_TAGS):
            return None
        key = plug, hash(frame)
        self._crossings[key] += 1
        return f"loop: {frame[:60].hex()} keeps crossing {plug}" if self._crossings[key] > _MOST_CROSSINGS else None

    def _at_host(self, host: int, frame: bytes) -> str | None:
        kind = frame[12:14]
        if kind in (_CODED, *_TAGS):
            return f"misdelivered: host {host} got the coded or tagged frame {frame[:60].hex()}"
        if kind not in (_IPV4, _IPV6):
            return None
        addresses, payload = (frame[26:34], frame[42:]) if kind == _IPV4 else (frame[22:54], frame[62:])
        stream, number = _BY_ADDRESSES.get(addresses), int.from_bytes(payload[:4]) // len(STREAMS)
        if stream is None or number >= self.sent[stream] or payload != _payload(stream, number):
            return f"corrupt: host {host} got {frame[:70].hex()}"
        if frame[:6] != (b"\x01\x00\x5e" + frame[31:34] if kind == _IPV4 else b"\x33\x33" + frame[50:54]):
            return f"corrupt: host {host} got {stream} under the address {frame[:6].hex(':')}"
        if host not in self.allowed[stream]:
            return f"misdelivered: host {host} got datagram {number} of {stream}"
        if number in self.arrived[stream, host]:
            return f"repeated: host {host} got datagram {number} of {stream} again"
        self.arrived[stream, host].add(number)
        return None
