"""Applies bursts of events, and checks after each that the network comes to rest in the right state."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random
from typing import Any

from chaos_rig.drills import drill
from chaos_rig.events import Events
from chaos_rig.site import FLOODED, HOSTS, LINK_MBPS, ROUTED, STREAMS, Site, Stream, Violation
from chaos_rig.traffic import Traffic
from emulation.testbed.layout import Layout

_BURST = 50
_GAPS_S = (0.0, 0.0, 0.003, 0.01, 0.03, 0.06, 0.1, 0.2, 0.4, 0.8)
"""The pauses after an event. Most are too short for the controller to finish what the event has started."""
_SEND_EVERY_S = 0.1
_PROBE_S, _DRAIN_S = 0.6, 0.4
_PATIENCE_S = 75.0
"""More than the longest wait of a flapping link, the grace after a restart and the longest pause between retries."""
_UNCERTAIN = ("controller", "channel", "loss")
"""Under these faults the network promises no particular state, so they are cleared before each check."""
_SHOWN_EVENTS = 60


@dataclass
class Tally:
    events: Counter[str] = field(default_factory=Counter)
    delivered: int = 0
    checks: int = 0
    drills: int = 0
    unseen_moves: int = 0
    excused: int = 0
    """The frames that looped or were repeated after a cable had moved with no controller to see it."""
    at_two_ports: int = 0
    slowest_rest_s: float = 0.0
    violations: list[str] = field(default_factory=list)
    """Each ends a trial. Its first line says what went wrong, and the others give the events that led to it."""

    def add(self, other: "Tally") -> None:
        self.events += other.events
        self.delivered += other.delivered
        self.checks += other.checks
        self.drills += other.drills
        self.unseen_moves += other.unseen_moves
        self.excused += other.excused
        self.at_two_ports += other.at_two_ports
        self.violations += other.violations
        self.slowest_rest_s = max(self.slowest_rest_s, other.slowest_rest_s)


class Trial:
    def __init__(self, site: Site, layout: Layout, traffic: Traffic, seed: int) -> None:
        self.site, self.layout, self.traffic, self.random = site, layout, traffic, Random(seed)
        self.events = Events(site, layout, self.random)
        self.tally = Tally(self.events.counts)
        self._seed, self._send_s = seed, 0.0
        traffic.allowed.update(self.events.entitled)  # They share the sets.
        traffic.places = self.events.places

    def run(self, count: int) -> Tally:
        """Apply this many events, or fewer if a check fails."""
        try:
            self.come_to_rest()
            for number in range(1, count + 1):
                self.events.apply_one()
                self.wait(self.random.choice(_GAPS_S))
                if number % _BURST == 0 or number == count:
                    self.restore(whole=number == count or self.random.random() < 0.4)
                    self.come_to_rest()
                    if not (self.events.faults or self.events.swaps):
                        self.tally.drills += drill(self.events, self.traffic, self.wait)
                        self.restore(whole=True)
            self.come_to_rest()
            self.wind_up()
        except Violation as violation:
            lines = (*self.events.history[-_SHOWN_EVENTS:], f"{self.site.now_s():.3f} s: {self.events.faults} remain")
            what = f"after {self.tally.events.total()} events of seed {self._seed}, {violation}"
            self.tally.violations.append("\n".join((what, *lines)))
        self.tally.delivered, self.tally.excused = self.traffic.delivered, self.traffic.excused
        self.tally.unseen_moves, self.tally.at_two_ports = self.events.unseen.count, self.traffic.at_two_ports
        return self.tally

    def wait(self, seconds: float) -> None:
        """Let time pass, while each stream that has not paused sends its datagrams."""
        until_s = self.site.now_s() + seconds
        while (now_s := self.site.now_s()) < until_s - 1e-6:
            if now_s >= self._send_s - 1e-6:
                self._send_s = now_s + _SEND_EVERY_S
                for stream in STREAMS:
                    if stream not in self.events.paused:
                        self.site.send(stream, self.traffic.next_payload(stream))
            self.traffic.miscabled = self.events.unseen.may_loop(self.events.running(), self.events.parts("silent"))
            self.site.wait(min(until_s, self._send_s) - now_s)
            if self.traffic.violation:
                raise self.traffic.violation

    def restore(self, *, whole: bool) -> None:
        """Clear the faults under which nothing can be checked. If `whole`, clear all and put the cables back."""
        events = self.events
        for fault in list(events.faults):
            if whole or fault[0] in _UNCERTAIN:
                events.note(f"mend {events.mend(fault)}")
        while whole and events.swaps:
            events.note(f"recable {events.swap(*events.swaps.pop())}")

    def come_to_rest(self) -> None:
        start_s = self.site.now_s()
        while complaints := self._probe():
            if self.site.now_s() - start_s > _PATIENCE_S:
                raise Violation("; ".join(complaints))
        if errors := self.site.errors():
            raise Violation(f"exception: {errors[0]}")
        self.events.note("at rest")
        self.traffic.forget_crossings()
        self.tally.checks += 1
        self.tally.slowest_rest_s = max(self.tally.slowest_rest_s, self.site.now_s() - start_s)

    def wind_up(self) -> None:
        """Stop the streams and delete their multicast sessions. Nothing of them may then be left anywhere."""
        self.events.paused.update(ROUTED)
        for session in (self.events.sessions() or {}).values():
            self.site.request("DELETE", f"/sessions/{session['id']}")
        self.events.requests.clear()
        start_s = self.site.now_s()
        while left := self.events.sessions() or self.site.rules_of_streams():
            if self.site.now_s() - start_s > _PATIENCE_S:
                raise Violation(f"leftover: the multicast sessions or the rules of stopped streams: {left}")
            self.wait(1)
        self.come_to_rest()

    def _probe(self) -> list[str]:
        """Follow some datagrams of each stream, and say what is not yet as it should be."""
        events, traffic = self.events, self.traffic
        first = traffic.sent.copy()
        self.wait(_PROBE_S)
        probes = {stream: set(range(first[stream], traffic.sent[stream])) for stream in STREAMS}
        self.wait(_DRAIN_S)
        if not all(pending.done() for _, pending in events.requests.values()):
            return ["stuck: a request has no answer"]
        if (sessions := events.sessions()) is None:
            return ["stuck: the controller does not answer"]
        complaints = list(self._forgotten_requests(sessions))
        wanted = {stream: self._wanted(stream, sessions.get(stream)) for stream in STREAMS}
        for stream in STREAMS:
            for host in self._owed(stream, sessions) & wanted[stream]:
                if not probes[stream] <= traffic.arrived[stream, host]:
                    complaints.append(f"not whole: host {host} misses {stream}, of {sessions.get(stream)}")
            for host in set(HOSTS) - wanted[stream] if not events.faults else ():
                if probes[stream] & traffic.arrived[stream, host]:
                    complaints.append(f"misdelivered: host {host} still gets {stream}, of {sessions.get(stream)}")
        complaints = complaints or [*self._shortfalls(sessions), *self._leftovers()]
        if not complaints and not events.faults:
            if not events.paused:
                events.moved.clear()
            for stream in set(STREAMS) - events.paused:
                events.entitled[stream] &= wanted[stream] | self._members(stream)
                if stream in sessions and sessions[stream]["automatic"]:
                    events.deleted.discard(stream)
        return complaints

    def _members(self, stream: Stream) -> set[int]:
        return {host for host, group in self.events.members if group == stream.group} - {stream.host}

    def _hosts(self, names: list[str]) -> set[int]:
        return {host for host in HOSTS if self.layout.hosts[host].name in names}

    def _wanted(self, stream: Stream, session: Any) -> set[int]:
        if stream == FLOODED:
            return set(HOSTS) - {stream.host}
        if session is None:
            return set() if stream in self.events.deleted else self._members(stream)
        return self._hosts(session["receivers"]) | (self._members(stream) if session["igmp"] else set())

    def _owed(self, stream: Stream, sessions: dict[Stream, Any]) -> set[int]:
        """The hosts that must get a stream if they want it: those said to be served, and those that plainly can be."""
        events, session = self.events, sessions.get(stream)
        hosts = events.reachable(stream.host, for_request=bool(session and not session["automatic"]))
        if session and _is_crowded(sessions):
            hosts = set()
        elif session and session["mode"] != "tm":
            dead = events.parts("relay", "hung")
            hosts = {host for host in hosts if not dead & {events.places[host], events.places[stream.host]}}
            if (events.faults or events.swaps) and (session["rate"] > 1 or session["protect"]):
                # A newcomer is left out, rather than lower the rate or end the protection of the others.
                hosts &= self._hosts(session["receivers"])
        return hosts | self._hosts(session["served"] if session else [])

    def _forgotten_requests(self, sessions: dict[Stream, Any]) -> Iterator[str]:
        for stream, (method, pending) in self.events.requests.items():
            exists, status = stream in sessions and not sessions[stream]["automatic"], pending.result()
            should_exist = method == "PATCH" or (method == "POST") == (status is not None and status < 300)
            if status is not None and exists != should_exist:
                yield f"forgotten: {method} for {stream} got {status}, but there is {sessions.get(stream)}"

    def _shortfalls(self, sessions: dict[Stream, Any]) -> Iterator[str]:
        """In a whole network with room for all, every multicast session has its full rate and its protection."""
        if not (self.events.faults or self.events.swaps or _is_crowded(sessions)):
            yield from (f"degraded: {each}" for each in sessions.values() if each["problems"])

    def _leftovers(self) -> Iterator[str]:
        switches = self.events.running()
        yield from self.site.mismatches(switches, switches - self.events.parts("relay", "hung"))
        is_idle = all(each["automatic"] for each in (self.events.sessions() or {}).values())
        for link in self.site.get("/topology")["links"]:
            if link["reserved"] > (0 if is_idle else LINK_MBPS + 1e-6) and (is_idle or not self.events.swaps):
                yield f"leftover: the reservation on {link}"


def _is_crowded(sessions: dict[Stream, Any]) -> bool:
    """Whether one request fills whole links, so that others may rightly go without."""
    return any((each["mbps"] or 0) > LINK_MBPS for each in sessions.values())
