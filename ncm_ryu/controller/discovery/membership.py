"""The IGMP and MLD querier, which knows who has joined which group."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ncm_ryu.controller.discovery.igmp import RESPONSE_S, ROBUSTNESS, Kind, Record, query_frame
from ncm_ryu.controller.model.addresses import is_ipv6
from ncm_ryu.controller.model.channel import CONTROLLER_IPV6, Emit
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.topology import Host, Topology

log = logging.getLogger(__name__)

MAX_JOINS_PER_PORT = 4096
MAX_SOURCES = 256
_SWEEP_S = 0.5


@dataclass(frozen=True)
class _Filter:
    """A host wants just these sources, or with `exclude` all but these."""

    exclude: bool = False
    sources: frozenset[str] = frozenset()

    def after(self, record: Record) -> "_Filter":
        if record.kind not in (Kind.ALLOW, Kind.BLOCK):
            return _Filter(record.kind in (Kind.IS_EXCLUDE, Kind.TO_EXCLUDE), record.sources)
        adds = (record.kind == Kind.ALLOW) != self.exclude
        return _Filter(self.exclude, self.sources | record.sources if adds else self.sources - record.sources)


_NOTHING = _Filter()


@dataclass
class _Member:
    address: str
    wants: _Filter
    until_s: float
    may_keep_quiet: bool
    """It speaks an old version, in which one host's report stands for all hosts on the port."""


class Membership:
    """Keeps a record for each host and group, so that the API can name the members and most leaves act at once."""

    def __init__(self, topology: Topology, emit: Emit, settings: Settings) -> None:
        self._topology, self._emit = topology, emit
        self._interval_s, self._address = settings.igmp_query_s, settings.address
        self._queriers = (settings.address, CONTROLLER_IPV6) if settings.ipv6 else (settings.address,)
        self._lifetime_s = ROBUSTNESS * settings.igmp_query_s + 2 * RESPONSE_S
        self._groups: dict[str, dict[Host, _Member]] = {}
        self._joins: Counter[Port] = Counter()
        self._full: set[Port] = set()
        self._asking_again: dict[tuple[Port, str], float] = {}
        self._swept_s = 0.0
        self.listeners: list[Callable[[str], None]] = []
        """These are told of each group whose members have changed."""
        topology.host_listeners.append(self._host_gone)

    def members(self, group: str, source: str | None = None) -> set[str]:
        """The addresses of the hosts that want this source's traffic, or any source's. The source is not one."""
        return {self._topology.best_address(host.mac, member.address) for host, member in self._wanting(group, source)}

    def ports(self, group: str, source: str) -> set[Port]:
        """Where those hosts are. This is much quicker than naming them, so it may be asked for every packet."""
        return {host.port for host, _ in self._wanting(group, source)}

    def report(self, address: str, host: Host, record: Record, now_s: float) -> None:
        if record.old_version and self._speaks_for_its_port(host, record, now_s):
            return
        before = self._groups.get(record.group, {}).get(host)
        wants = (before.wants if before else _NOTHING).after(record)
        if wants == _NOTHING:
            self._remove(record.group, host, "left")
        elif len(wants.sources) <= MAX_SOURCES and (before or self._has_room(host.port)):
            member = _Member(address, wants, now_s + self._lifetime_s, record.old_version)
            self._groups.setdefault(record.group, {})[host] = member
            self._joins[host.port] += not before
            if not before or wants != before.wants:
                self._changed(record.group, address, "joined")

    def ask_all(self, now_s: float) -> None:
        """Send the periodic general query. Where a member did not answer the last one, try 0.0.0.0 too."""
        overdue_s = now_s + self._lifetime_s - self._interval_s
        members = (pair for group, own in self._groups.items() if not is_ipv6(group) for pair in own.items())
        self._ask(self._topology.host_ports(), {host.port for host, member in members if member.until_s < overdue_s})

    def ask_new(self, ports: Iterable[Port]) -> None:
        """Ask the hosts behind ports that have just come up."""
        new = set(ports) & self._topology.host_ports()
        self._ask(new, new)

    def tick(self, now_s: float) -> None:
        for (port, group), due_s in list(self._asking_again.items()):
            if due_s <= now_s:
                del self._asking_again[port, group]
                self._ask_about(port, group)
                if not is_ipv6(group):
                    self._ask((), [port])
        if now_s >= self._swept_s + _SWEEP_S:
            self._swept_s = now_s
            for group, members in list(self._groups.items()):
                for host in [host for host, member in members.items() if member.until_s <= now_s]:
                    self._remove(group, host, "fell silent on")

    def _wanting(self, group: str, source: str | None) -> Iterator[tuple[Host, _Member]]:
        sender = self._topology.hosts.get(source or "")
        for host, member in self._groups.get(group, {}).items():
            if host != sender and (source is None or (source in member.wants.sources) != member.wants.exclude):
                yield host, member

    def _speaks_for_its_port(self, host: Host, record: Record, now_s: float) -> bool:
        """Apply an IGMPv1, IGMPv2 or MLDv1 message to all such members on its port (RFC 2236, section 3).

        Return True for a leave that must wait, because another host on the port may be a member that kept quiet.
        """
        topology, members = self._topology, self._groups.get(record.group, {})
        beside = [member for other, member in members.items() if other.port == host.port and member.may_keep_quiet]
        if record.kind != Kind.TO_INCLUDE:
            for member in beside:
                member.until_s = now_s + self._lifetime_s
            return False
        self._ask_about(host.port, record.group)
        if all(topology.hosts[address] == host for address in topology.hosts_at(host.port)):
            return False
        self._asking_again[host.port, record.group] = now_s + RESPONSE_S
        for member in beside:
            member.until_s = min(member.until_s, now_s + (ROBUSTNESS + 0.5) * RESPONSE_S)
        if host in members:
            members[host].may_keep_quiet = False  # The others' answers must not keep it.
        return True

    def _ask(self, ports: Iterable[Port], also_unspecified: Iterable[Port]) -> None:
        """Snooping switches ignore a query from 0.0.0.0 (RFC 4541, section 2.1.1), so ours have an address.

        But a host that filters by reverse path, and has no route to that address, accepts only the other kind.
        """
        frames = [query_frame(querier, self._interval_s) for querier in self._queriers]
        self._emit((port, frame) for port in ports for frame in frames)
        self._emit((port, query_frame("0.0.0.0", self._interval_s)) for port in also_unspecified)

    def _ask_about(self, port: Port, group: str) -> None:
        querier = CONTROLLER_IPV6 if is_ipv6(group) else self._address
        self._emit([(port, query_frame(querier, self._interval_s, group))])

    def _has_room(self, port: Port) -> bool:
        if self._joins[port] < MAX_JOINS_PER_PORT:
            return True
        if port not in self._full:
            self._full.add(port)
            label = self._topology.label(port)
            log.warning("port %s has %d joins, which is the limit; further ones are ignored", label, MAX_JOINS_PER_PORT)
        return False

    def _host_gone(self, _: str, host: Host) -> None:
        if self._joins[host.port] and not self._topology.addresses_of(host.mac):
            for group in list(self._groups):
                self._remove(group, host, "is gone from")

    def _remove(self, group: str, host: Host, how: str) -> None:
        if member := self._groups.get(group, {}).pop(host, None):
            if not self._groups[group]:
                del self._groups[group]
            self._joins[host.port] -= 1
            if not self._joins[host.port]:
                del self._joins[host.port]
                self._full.discard(host.port)
            self._changed(group, member.address, how)

    def _changed(self, group: str, address: str, how: str) -> None:
        log.info("host %s %s %s", address, how, group)
        for listener in self.listeners:
            listener(group)
