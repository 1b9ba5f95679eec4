"""The controller, which connects the parts, passes switch events to them, and runs their periodic tasks.

Everything here runs on one asyncio loop, so nothing needs a thread lock.
"""

import asyncio
import logging
from collections.abc import Iterable

from ncm_ryu.controller.devices.marking import STRAY_RULES
from ncm_ryu.controller.devices.relays import Relays
from ncm_ryu.controller.devices.rollout import Rollout
from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.discovery.hosts import Hosts
from ncm_ryu.controller.discovery.igmp import Kind, Record
from ncm_ryu.controller.discovery.links import LinkDiscovery
from ncm_ryu.controller.discovery.load import Load
from ncm_ryu.controller.discovery.loss import LinkLoss
from ncm_ryu.controller.discovery.membership import Membership
from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.discovery.rate_limit import RateLimiter
from ncm_ryu.controller.lan.flooding import Flooding
from ncm_ryu.controller.lan.proxy import Proxy
from ncm_ryu.controller.lan.unicast import Unicast
from ncm_ryu.controller.liveness.heartbeats import TICK_S, Heartbeats
from ncm_ryu.controller.liveness.targets import Targets
from ncm_ryu.controller.model.channel import Channel, PortState
from ncm_ryu.controller.model.rules import Port, Rules
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.tasks import Tasks
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.controller.model.traffic import base_rules
from ncm_ryu.controller.packet_in import PacketIn
from ncm_ryu.controller.quarantine import Quarantine
from ncm_ryu.controller.sessions.admission import Admission, Router
from ncm_ryu.controller.sessions.automatic import Automatic
from ncm_ryu.controller.sessions.failover import Failover
from ncm_ryu.controller.sessions.following import RateFollower
from ncm_ryu.controller.sessions.measuring import measure
from ncm_ryu.controller.sessions.registry import Sessions
from ncm_ryu.controller.sessions.supervisor import Supervisor
from ncm_ryu.controller.storage.checkpoint import Checkpoint
from ncm_ryu.controller.storage.store import Learned, Store

log = logging.getLogger(__name__)

GRACE_S = 12.0
"""How long discovery may take after a restart. Open vSwitch retries its controller every 8 s at most."""
_TICK_S = 0.1
_CHECKPOINT_S = 0.25
_SEEK_S = 1.0
_AUDIT_S = 2.0


def _now_s() -> float:
    return asyncio.get_running_loop().time()


class Controller:
    def __init__(self, settings: Settings, key: bytes, route: Router, store: Store) -> None:
        self.settings, self._saved, self._checkpoint = settings, store.saved, Checkpoint(store)
        tasks = self._tasks = Tasks()
        topology = self.topology = Topology()
        base = (*base_rules(ipv6=settings.ipv6, auto=settings.auto), *(STRAY_RULES if settings.fast_failover else ()))
        switches = self.switches = Switches(base, police=settings.police)
        self.relays = Relays(topology, key, switches.emit)

        self.hosts = Hosts(topology, switches.emit, settings.address, lambda: self.automatic.sources())
        self.discovery = LinkDiscovery(topology, key, switches.emit, lambda *ends: self._quarantine.admits(*ends))
        self.membership = Membership(topology, switches.emit, settings)
        self.load, self.meter, self.loss = Load(), StreamMeter(), LinkLoss()
        self.rate_limiter = RateLimiter(self._mute, topology.label, ipv6=settings.ipv6)
        directory = self.directory = Directory(topology, self.hosts, store.saved.config, store.save_config)

        self._unicast = Unicast(topology, directory, switches, tasks)
        self.flooding = Flooding(topology, directory, switches, self.rate_limiter, self._link_delay_s, settings)
        self._proxy = Proxy(topology, self.hosts, self._unicast, self.flooding, switches.emit, tasks, settings)

        self.rollout = Rollout(
            switches, self.relays, lambda dpid: directory.view.switches[dpid], marks=settings.fast_failover
        )
        self._quarantine: Quarantine = Quarantine(topology, switches, self.rollout, self.flooding, self._unicast)
        self.failover = Failover(
            topology,
            directory,
            switches,
            self.rollout,
            lambda: self.sessions.registered(),
            self.meter,
            self.load.background_mbps,
            enabled=settings.fast_failover,
        )
        measured = self.load, self.meter, self.loss
        admission = Admission(directory, route, lambda: self.sessions.registered(), *measured, settings)
        self.sessions: Sessions = Sessions(directory, admission, self.rollout, self.failover, store, settings)
        self.supervisor = Supervisor(self.sessions, directory, self.membership)
        self._follower = RateFollower(self.meter, self.load.carried_mbps)
        self.automatic = Automatic(self.sessions, self.membership, switches, self.meter, tasks, settings)

        targets = Targets(self.sessions, directory, self.meter, self.discovery, self.relays)
        self._heartbeats = Heartbeats(targets, switches, tasks)

        learners = self.discovery, self.relays, self.hosts, self.membership
        self.packet_in = PacketIn(topology, *learners, self.flooding, self._proxy, self.automatic, self.rate_limiter)
        topology.listeners += [self.failover.network_changed, self.supervisor.wake]
        self.sessions.listeners.append(self.supervisor.wake)
        self.membership.listeners.append(self.supervisor.wake)
        topology.host_listeners.append(lambda address, _: self.automatic.source_gone(address))
        topology.port_listeners += [self.discovery.forget, self.flooding.forget]
        self._quarantine.listeners.append(lambda ports: self.discovery.probe(ports, _now_s()))
        switches.listeners += [self._quarantine.adopt, self.flooding.check]

        topology.port_macs.update(store.saved.learned.port_macs)
        for address, host in store.saved.learned.hosts.items():
            topology.add_host(address, host)
        self.sessions.restore(store.saved.sessions, settings.groups)
        self.automatic.restore(store.saved.learned.senders, store.saved.automatic)
        self.failover.restore(store.saved.learned.detours, store.saved.learned.diverted)

    def start(self, *, alone: bool = True) -> None:
        """`alone` says that no other application shares the switches."""
        self.flooding.alone, every = alone, self._tasks.every
        self._resume()
        every(0, self.supervisor.review)
        every(_TICK_S, self._tick)
        every(_TICK_S, self._heartbeats.refresh)
        every(TICK_S, self._heartbeats.tick)
        every(_TICK_S, self.flooding.refresh)
        every(_TICK_S, self._quarantine.tick)
        every(_CHECKPOINT_S, self._write_checkpoint)
        every(_SEEK_S, self._find_named_hosts)
        every(_AUDIT_S, self._audit)
        every(self.settings.igmp_query_s, lambda: self.membership.ask_all(_now_s()))
        if self.settings.unicast:
            every(_TICK_S, self._unicast.refresh)

    def switch_up(self, dpid: int, bridge: str, ports: Iterable[PortState], channel: Channel) -> None:
        self.switches.connect(dpid, channel)
        self.topology.switch_up(dpid, bridge, ports)
        for state in self.topology.switches[dpid].ports.values():
            if not state.up:
                self._port_down(Port(dpid, state.number))
        self._tasks.spawn(self._initialize(dpid))

    def switch_down(self, dpid: int, channel: Channel) -> None:
        if self.switches.disconnect(dpid, channel):
            self.topology.switch_down(dpid)

    def port_changed(self, dpid: int, state: PortState) -> None:
        port = Port(dpid, state.number)
        if state.up and not self.topology.is_up(port) and self.topology.is_inhabited(port):
            self.hosts.recheck(port, _now_s())
        if not state.up:
            self._port_down(port)  # This comes first, as the topology forgets the link of a port that is replaced.
        self.topology.port_changed(dpid, state)
        if state.up:
            self._explore([port])

    def flow_removed(self, dpid: int, cookie: int) -> None:
        if self.switches.flow_removed(dpid, cookie):
            log.warning("switch %s lost rules that it should hold; restoring them", self.directory.view.switches[dpid])

    def _port_down(self, port: Port) -> None:
        """Its cable may come up again in another place."""
        self._quarantine.port_down(port)
        self._tasks.spawn(self.flooding.close(port))

    def _resume(self) -> None:
        """Assume that what ran before a restart is still running, until discovery has had time to show otherwise."""
        sessions, until_s = self.sessions.all(automatic=True), _now_s() + GRACE_S
        for session in sessions:
            join = Record(Kind.ALLOW, session.group, frozenset([session.source]))
            for address in (session.current.addresses - set(session.named)) & self.topology.hosts.keys():
                self.membership.report(address, self.topology.hosts[address], join, _now_s())
        self.supervisor.assume_running(sessions, until_s)
        self.failover.start(until_s)
        self.flooding.assume(self._saved.learned.flood_ports, self._saved.learned.cables, until_s)
        if self._saved.learned.hosts:
            self.switches.keep_unknown = True
            self._tasks.spawn(self._end_grace())

    async def _end_grace(self) -> None:
        await asyncio.sleep(GRACE_S)
        self.hosts.doubt(self._saved.learned.hosts, _now_s())
        self.switches.keep_unknown = False
        await asyncio.gather(*map(self.switches.reconcile, list(self.topology.switches)))

    def _link_delay_s(self, tail: Port) -> float:
        return self.discovery.answers(tail).transit_s(_now_s())

    def _mute(self, rules: Rules) -> None:
        self._tasks.spawn(self.switches.install("rate limit", rules))

    async def _initialize(self, dpid: int) -> None:
        await self.switches.reconcile(dpid)
        ports = [Port(dpid, number) for number in self.topology.switches[dpid].ports]
        self._explore(list(filter(self.topology.is_up, ports)))

    def _explore(self, ports: list[Port]) -> None:
        self.discovery.explore(ports, _now_s())
        self.membership.ask_new(ports)

    def _find_named_hosts(self) -> None:
        named = (address for session in self.sessions.all() for address in (session.source, *session.named))
        self.directory.ask_for([*self.directory.config.hosts, *named])

    def _write_checkpoint(self) -> None:
        topology = self.topology
        learned = Learned(
            dict(topology.hosts),
            dict(topology.port_macs),
            self.flooding.ports,
            dict(self.automatic.senders),
            self.flooding.cables(),
            dict(self.failover.detours),
            self.failover.diverted,
        )
        self._checkpoint.write(learned, (each for each in self.sessions.all(automatic=True) if each.automatic))

    async def _audit(self) -> None:
        counters = await self.switches.audit()
        measure(counters, self.directory.view, self.sessions, self.automatic.senders, self.meter, self.load)
        self.loss.update(self.sessions.all(automatic=True), self.topology.relays, _now_s())
        self._follower.update(self.automatic.without_policy(), self.directory.view, _now_s())
        self.automatic.expire(_now_s())
        self.failover.wake()
        self.supervisor.wake()

    def _tick(self) -> None:
        parts = self.discovery, self.hosts, self.relays, self.membership, self.rate_limiter, self._proxy, self.automatic
        for part in parts:
            part.tick(_now_s())
