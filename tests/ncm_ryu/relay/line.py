"""Relays joined by lossy segments, in virtual time. The same seed gives the same losses."""

import heapq
import random
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import count

from ncm_ryu.relay.recipes import Recover, Repair
from tests.ncm_ryu.relay.driving import coder, decode, encode, lane
from tests.ncm_ryu.relay.reference import packet, plain

SOURCE_FRAME, REPAIR_FRAME, FEEDBACK_FRAME = 1, 2, 3


@dataclass
class Wire:
    """One direction of a link. It loses the share `loss` of its frames, in bursts of `burst` on average."""

    loss: float = 0
    burst: float = 1
    delay_s: float = 0.01
    jitter_s: float = 0
    copies: int = 1
    alter: object = None  # (time, frame) -> frame, or None to drop it
    bad: bool = False

    def loses(self, rng):
        if self.burst == 1:
            return rng.random() < self.loss
        self.bad = rng.random() < (1 - 1 / self.burst if self.bad else self.loss / self.burst / (1 - self.loss))
        return self.bad

    def carry(self, frame, now, rng):
        """Return the (time, frame) pairs that arrive. Short frames are padded, and not with zeros."""
        if self.alter and (frame := self.alter(now, frame)) is None:
            return []
        delays = [self.delay_s + self.jitter_s * rng.random() for _ in range(self.copies) if not self.loses(rng)]
        return [(now + delay, frame.ljust(60, b"\xaa")) for delay in delays]


@dataclass
class Line:
    """`hops` segments in a row. Segment i has stream number i, and the last is copied to `receivers` relays."""

    wire: Wire = field(default_factory=Wire)
    hops: int = 4
    receivers: int = 1
    unit_mbps: float = 2.5
    headroom: float = 1.25
    recovery_ms: float = 150
    assumed_loss: float | None = None  # given for one-way segments
    recovery: bool = True
    first_number: int = 0
    seed: int = 1

    def __post_init__(self):
        self.rng = random.Random(self.seed)
        self.ends = range(self.hops, self.hops + self.receivers)
        nodes = range(self.ends.stop)
        self.down = {node: replace(self.wire) for node in nodes[1:]}
        self.up = {node: replace(self.wire) for node in nodes[1:]}
        self.relays = [self.new_relay(node) for node in nodes]
        self.sent = defaultdict(list)  # stream: (time, frame), of both directions
        self.delivered = {node: [] for node in self.ends}  # (time, packet)
        self.offered = []  # (time, packet)
        self.now = 0
        self._events, self._order, self._wakes = [], count(), {}

    def heads(self, stream):
        return self.ends if stream == self.hops else [stream]

    def recipes(self, node):
        stream, duplex = min(node, self.hops), self.assumed_loss is None
        limits = self.recovery_ms, self.unit_mbps * self.headroom, 2000 * self.wire.delay_s
        coding, segments = [], []
        if node == 0:
            coding.append(replace(encode(lane(1, self.unit_mbps)), format=2, recovery=self.recovery))
        else:
            peer = node - stream if duplex else None
            segments.append(Recover(1, 1, stream, *limits, peer, feedback_mbps=max(0.02, 0.04 * self.unit_mbps)))
        if node in self.ends:
            coding.append(replace(decode(self.recovery_ms), unit_mbps=self.unit_mbps))
        else:
            peers = tuple(range(len(self.heads(node + 1)))) if duplex else ()
            segments.append(Repair(1, 1, node + 1, *limits, node or None, peers=peers, loss=self.assumed_loss))
        return coding + segments * self.recovery

    def new_relay(self, node):
        return coder(*self.recipes(node), first_generation=self.first_number)

    def at(self, time, action):
        heapq.heappush(self._events, (time, next(self._order), None, action))

    def restart(self, node):
        self.relays[node] = self.new_relay(node)

    def offer(self, times, sizes=(1000, 1472)):
        """Offer a datagram at each time, with a payload whose size is drawn from the range `sizes`."""
        for time in times:
            self.offered.append((time, packet(len(self.offered), 28 + self.rng.randint(*sizes))))
            heapq.heappush(self._events, (time, next(self._order), 0, plain(self.offered[-1][1])))
        return self

    def stream(self, datagrams, mbps=2, sizes=(1000, 1472), start=1):
        gap_s = sum(sizes) / 2 * 8e-6 / mbps
        return self.offer([start + index * gap_s for index in range(datagrams)], sizes)

    def run(self):
        """Run until no relay has anything left to do."""
        while self._events:
            self.now, _, node, event = heapq.heappop(self._events)
            assert self.now < self.offered[-1][0] + 30, "the relays do not go silent"
            if node is None:
                event()
                continue
            if event is None and self._wakes.get(node) != self.now:
                continue
            relay = self.relays[node]
            for _, frame in relay.tick(self.now) if event is None else relay.feed(event, self.now):
                self._send(node, frame)
            deadline = relay.deadline_s()
            assert deadline is None or deadline > self.now - 1e-9, "a tick left work that is due"
            if deadline is not None and not self.now < self._wakes.get(node, 0) <= deadline + 1e-9:
                self._wakes[node] = deadline + 1e-9
                heapq.heappush(self._events, (deadline + 1e-9, next(self._order), node, None))
        return self

    def _send(self, node, frame):
        if frame[12:14] != b"\x88\xb5":
            self.delivered[node].append((self.now, frame[14:]))
            return
        stream = int.from_bytes(frame[4:6]) if self.recovery else node + 1
        self.sent[stream].append((self.now, frame))
        if frame[0] == 0x0B:
            ways = [(self.up[node], stream - 1)]
        else:
            ways = [(self.down[head], head) for head in self.heads(stream)]
        for wire, head in ways:
            for time, arrived in wire.carry(frame, self.now, self.rng):
                if self.recovery or head in self.ends:
                    heapq.heappush(self._events, (time, next(self._order), head, arrived))
                else:
                    self.at(time, lambda head=head, arrived=arrived: self._send(head, arrived))

    def delays(self, node):
        """Return each delivered datagram's delay by its number, and check that they came whole, in order and once."""
        numbers = [int.from_bytes(got[28:32]) for _, got in self.delivered[node]]
        assert numbers == sorted(set(numbers))
        assert [got for _, got in self.delivered[node]] == [self.offered[number][1] for number in numbers]
        return {n: time - self.offered[n][0] for n, (time, _) in zip(numbers, self.delivered[node], strict=True)}

    def delivery(self, since=0):
        """Return the worst receiver's share of the datagrams that were offered from that time on."""
        wanted = {number for number, (time, _) in enumerate(self.offered) if time >= since}
        return min(len(wanted & self.delays(node).keys()) for node in self.ends) / len(wanted)

    def cost(self):
        """Return the bytes on the busiest segment, in both directions, over those of the plain frames."""
        busiest = max(sum(max(60, len(frame)) for _, frame in sent) for sent in self.sent.values())
        return busiest / sum(14 + len(offered) for _, offered in self.offered)

    def frames(self, stream, *kinds):
        return [(time, frame) for time, frame in self.sent[stream] if frame[15] in kinds]
