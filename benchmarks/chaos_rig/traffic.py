"""Sends the streams, and checks every frame that a switch sends."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from ipaddress import ip_address

from chaos_rig.site import FLOODED, STREAMS, Plug, Stream, Violation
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
        self.miscabled, self.excused = False, 0
        """While a cable is in a place that no controller has seen, loops and repeats are only counted."""
        self.places: Mapping[Plug, str] = {}
        self.at_two_ports = 0
        """Ports get a datagram at different times, so a host that changes its port can meet the same one again."""
        self._seen: set[tuple[Stream, int, int, str | None]] = set()
        self._crossings = Counter[tuple[Plug, int]]()

    @property
    def delivered(self) -> int:
        return sum(map(len, self.arrived.values()))

    def next_payload(self, stream: Stream) -> bytes:
        self.sent[stream] += 1
        return _payload(stream, self.sent[stream] - 1)

    def tap(self, plug: Plug, frame: bytes) -> bool:
        """Check a frame, and return whether it is going round a loop."""
        if len(frame) < _LEAST_DATA_BYTES:
            return False
        if isinstance(plug, int):
            self._note(self._at_host(plug, frame))
            return False
        if frame[12:14] not in (_IPV4, _IPV6, _CODED, *_TAGS):
            return False
        key = plug, hash(frame)
        self._crossings[key] += 1
        if circles := self._crossings[key] > _MOST_CROSSINGS:
            self._note(self._unless_miscabled(f"loop: {frame[:60].hex()} keeps crossing {plug}"))
        return circles

    def forget_crossings(self) -> None:
        self._crossings.clear()

    def _note(self, problem: str | None) -> None:
        if problem and not self.violation:
            self.violation = Violation(problem)

    def _unless_miscabled(self, problem: str) -> str | None:
        self.excused += self.miscabled
        return None if self.miscabled else problem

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
            problem = f"misdelivered: host {host} got datagram {number} of {stream}"
            return self._unless_miscabled(problem) if (stream, host) == (FLOODED, FLOODED.host) else problem
        if (delivery := (stream, number, host, self.places.get(host))) in self._seen:
            return self._unless_miscabled(f"repeated: host {host} got datagram {number} of {stream} again")
        self._seen.add(delivery)
        self.at_two_ports += number in self.arrived[stream, host]
        self.arrived[stream, host].add(number)
        return None
