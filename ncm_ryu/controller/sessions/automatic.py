"""Makes an automatic multicast session for each new stream, and removes it when the stream has ended.

A stream's first packets come to the controller, which passes them to the members itself until the session's tree
stands. From then on, a drop rule below the tree's keeps the stream away from the controller, with or without members.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from ipaddress import ip_address

from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.membership import Membership
from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.model.rules import Port, Priority, Rule, rule, stream_match
from ncm_ryu.controller.model.session import Sender, Session, Stream
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.spec import SessionSpec
from ncm_ryu.controller.model.tasks import Tasks
from ncm_ryu.controller.sessions.registry import Sessions

log = logging.getLogger(__name__)

MAX_STREAMS, MAX_STREAMS_PER_PORT = 4096, 1024
MAX_CARRIED = 256
"""After this many packets through the controller, a stream is dropped in its switch until its tree stands.

The switches' answers queue behind these packets, so a fast stream would otherwise hold up its own tree, and all others.
For the same reason, the drop rule does not wait for any answer.
"""
_OVERLOAD_S = 1.0
"""When a switch takes this long to confirm rules, all waiting streams are dropped so, before link probes are missed."""
_UNREAD_FACTOR = 10
"""While a stream's switch is disconnected its counter cannot be read, so the idle time-out is this much longer."""
_TREE = SessionSpec(source="any", igmp=True, mode="tm")


def drop_rule(stream: Stream, port: Port) -> Rule:
    return rule(Priority.KNOWN_SENDER, [], stream_match(*stream), port.number)._replace(counted=True)


class Automatic:
    def __init__(
        self,
        sessions: Sessions,
        membership: Membership,
        switches: Switches,
        meter: StreamMeter,
        tasks: Tasks,
        settings: Settings,
    ) -> None:
        self._sessions, self._membership = sessions, membership
        self._switches, self._meter, self._tasks, self._settings = switches, meter, tasks, settings
        # The most specific policy comes first.
        self._policies = sorted(settings.policies, key=lambda each: (-each.groups.prefixlen, each.source is None))
        self.senders: dict[Stream, Sender] = {}
        self._per_port: Counter[Port | None] = Counter()
        self._pending: set[Stream] = set()
        self._carried: Counter[Stream] = Counter()
        if settings.auto:
            sessions.deletion_listeners.append(self._switch_off)

    def restore(self, senders: Mapping[Stream, Sender], sessions: Iterable[Session]) -> None:
        """Take up the streams and the automatic sessions from before a restart."""
        for stream, sender in senders.items() if self._settings.auto else ():
            self._set(stream, sender)
            self._switches.set_desired(("sender", stream), self._rules(stream))
            self._pending.add(stream)
        for session in sessions:
            if session.stream in self.senders and not self.senders[session.stream].off:
                self._sessions.restore_automatic(session, self._spec(session.stream))

    def refusal(self, stream: Stream, port: Port) -> str | None:
        """Say which limit a new stream from this port would pass, if any."""
        if stream in self.senders:
            return None
        if self._per_port[port] >= MAX_STREAMS_PER_PORT:
            return (
                f"sends more than {MAX_STREAMS_PER_PORT} streams, which is the limit of automatic sessions for a port"
            )
        if len(self.senders) - self._per_port[None] >= MAX_STREAMS:
            return f"starts a stream beyond the limit of {MAX_STREAMS} automatic sessions"
        return None

    def heard(self, stream: Stream, port: Port, frame: bytes, now_s: float) -> None:
        """Take a packet for which its first switch has no rule yet."""
        known = self.senders.get(stream)
        off = bool(known and known.off)
        self._meter.seen(stream, now_s)
        if known is None or known.port != port:
            self._set(stream, Sender(port, off))
            if not self._attend(stream):
                self._pending.add(stream)
        session = self._sessions.find(stream)
        if session and session.automatic and not off:
            ports = self._membership.ports(stream.group, stream.source)
            self._switches.emit((each, frame) for each in ports - {port})
        self._carried[stream] += 1
        if self._carried[stream] == MAX_CARRIED:
            self._install(stream)
            self._switches.add_at_once(self._rules(stream))

    def tick(self, _: float) -> None:
        self._pending = {stream for stream in self._pending if not self._attend(stream)}
        if self._switches.last_sync_s > _OVERLOAD_S:
            for stream in self._pending:
                self._install(stream)

    def expire(self, now_s: float) -> None:
        """Forget the streams that have been idle for too long. The meter must have been read just now."""
        for stream, sender in list(self.senders.items()):
            if not sender.off and self._sessions.find(stream) is None:
                self._pending.add(stream)  # It came back while its old session was being removed.
            reading = self._meter.readings.get(stream)
            if reading is None or reading.active_s is None:
                self._meter.seen(stream, now_s)
                continue
            unread = sender.port and reading.at_s < now_s - self._settings.auto_idle_s / 2
            if now_s - reading.active_s > self._settings.auto_idle_s * (_UNREAD_FACTOR if unread else 1):
                self._forget(stream, "it is idle")

    def sources(self) -> set[str]:
        return {stream.source for stream in self.senders}

    def source_gone(self, address: str) -> None:
        for stream in [stream for stream in self.senders if stream.source == address]:
            self._forget(stream, "its source is gone")

    def _attend(self, stream: Stream) -> bool:
        """Give a stream its session, and then its drop rule. Return False if this must be tried again."""
        sender = self.senders.get(stream)
        if sender is None or sender.port is None:
            return True
        session = self._sessions.find(stream)
        if session is None and not sender.off:
            session = self._sessions.add_automatic(self._spec(stream))
        if session and session.automatic and not sender.off:
            is_planned = session.current.receivers or session.problems
            if not session.listed or (not is_planned and self._membership.ports(stream.group, stream.source)):
                return False
        self._install(stream)
        return session is None or session.listed  # A request that is under way may still fail.

    def without_policy(self) -> list[Session]:
        """The automatic sessions that no `[group]` section covers. Those follow their measured rate."""
        automatic = (session for session in self._sessions.all(automatic=True) if session.automatic)
        return [session for session in automatic if self._policy(session.stream) is None]

    def _policy(self, stream: Stream) -> SessionSpec | None:
        fitting = (each for each in self._policies if ip_address(stream.group) in each.groups)
        return next((each.spec for each in fitting if each.source in (None, stream.source)), None)

    def _spec(self, stream: Stream) -> SessionSpec:
        return (self._policy(stream) or _TREE).model_copy(update={"source": stream.source, "group": stream.group})

    def _switch_off(self, session: Session) -> None:
        """After a deletion, the stream gets no automatic session until its sender has paused for the time-out."""
        self._set(session.stream, Sender(None, off=True))
        self._meter.seen(session.stream, asyncio.get_running_loop().time())
        self._install(session.stream)

    def _forget(self, stream: Stream, why: str) -> None:
        self._set(stream, None)
        self._install(stream)
        session = self._sessions.find(stream)
        if session and session.automatic:
            self._tasks.spawn(self._sessions.remove_automatic(session, why))

    def _set(self, stream: Stream, sender: Sender | None) -> None:
        del self._carried[stream]
        if old := self.senders.pop(stream, None):
            self._per_port[old.port] -= 1
        if sender:
            self.senders[stream] = sender
            self._per_port[sender.port] += 1

    def _rules(self, stream: Stream) -> dict[int, tuple[Rule, ...]]:
        port = self.senders[stream].port if stream in self.senders else None
        return {port.dpid: (drop_rule(stream, port),)} if port else {}

    def _install(self, stream: Stream) -> None:
        self._switches.reconcile_soon(self._switches.set_desired(("sender", stream), self._rules(stream)))
