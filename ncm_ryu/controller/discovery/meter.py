"""Measures each stream's rate where it enters the network, from the counters of its rules there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ncm_ryu.controller.model.channel import Counters
from ncm_ryu.controller.model.rules import Match, Rule
from ncm_ryu.controller.model.session import Stream

_DECAY = 0.7
"""At each reading, the remembered peak falls to this share, so that a short pause does not move a stream."""
_SILENT_MBPS = 1e-4


@dataclass
class Reading:
    at_s: float
    counts: Mapping[tuple[int, Match], int] = field(default_factory=dict)
    mbps: float = 0.0
    steady_mbps: float = 0.0
    """The lower of the last two rates. A switch updates a counter only twice a second, so one alone can be too high."""
    peak_mbps: float = 0.0
    active_s: float | None = None
    """When a packet was last known to have come."""


class StreamMeter:
    def __init__(self) -> None:
        self.readings: dict[Stream, Reading] = {}

    def seen(self, stream: Stream, now_s: float) -> None:
        """Note a packet that came to the controller."""
        self.readings.setdefault(stream, Reading(now_s)).active_s = now_s

    def mbps(self, stream: Stream) -> float:
        return self.readings[stream].mbps if stream in self.readings else 0.0

    def peak_mbps(self, stream: Stream) -> float:
        return self.readings[stream].peak_mbps if stream in self.readings else 0.0

    def update(self, counters: Mapping[int, Counters], entries: Mapping[Stream, tuple[int, Iterable[Rule]]]) -> None:
        """`entries` gives each stream's first switch and its rules there. Any other stream is forgotten."""
        by_slot = {dpid: {rule.slot: count for rule, count in own.rules.items()} for dpid, own in counters.items()}
        self.readings = {stream: reading for stream, reading in self.readings.items() if stream in entries}
        for stream, (dpid, rules) in entries.items():
            if dpid in counters:
                counts = {rule.slot: by_slot[dpid][rule.slot] for rule in rules if rule.slot in by_slot[dpid]}
                self._read(stream, counts, counters[dpid].at_s)

    def _read(self, stream: Stream, counts: Mapping[tuple[int, Match], int], at_s: float) -> None:
        last = self.readings.get(stream)
        if last is None:  # The counts may be from before a restart, so they give no rate.
            self.readings[stream] = Reading(at_s, counts, active_s=at_s if any(counts.values()) else None)
        elif at_s > last.at_s:
            earlier = {slot: last.counts.get(slot, 0) for slot in counts}
            sent = sum(count - earlier[slot] if count >= earlier[slot] else count for slot, count in counts.items())
            mbps = 8e-6 * sent / (at_s - last.at_s)
            last.mbps, last.steady_mbps = mbps, min(mbps, last.mbps)
            last.peak_mbps = max(last.mbps, _DECAY * last.peak_mbps * (last.peak_mbps > _SILENT_MBPS))
            last.at_s, last.counts, last.active_s = at_s, counts, at_s if sent else last.active_s
