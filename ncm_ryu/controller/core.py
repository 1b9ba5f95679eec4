"""The controller, which connects the parts, passes switch events to them, and runs their periodic tasks.

Everything here runs on one asyncio loop, so nothing needs a thread lock.
"""

import asyncio
import inspect
import logging
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

from ncm_ryu.controller.devices.relays import Relays
from ncm_ryu.controller.devices.rollout import Rollout
from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.discovery.hosts import Hosts
from ncm_ryu.controller.discovery.igmp import Kind, Membership, Record, query_frame
from ncm_ryu.controller.discovery.links import LinkDiscovery
from ncm_ryu.controller.discovery.load import Load
from ncm_ryu.controller.discovery.rate_limit import RateLimiter
from ncm_ryu.controller.model.channel import Channel, PortState
from ncm_ryu.controller.model.rules import Port, Rules
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.controller.packet_in import PacketIn
from ncm_ryu.controller.sessions.admission import Router
from ncm_ryu.controller.sessions.registry import Sessions
from ncm_ryu.controller.sessions.supervisor import Supervisor
from ncm_ryu.controller.settings import Settings
from ncm_ryu.controller.storage.store import Store
from ncm_ryu.controller.unicast import Unicast

log = logging.getLogger(__name__)

GRACE_S = 12.0
"""How long discovery may take after a restart. Open vSwitch retries its controller every 8 s at most."""
_TICK_S = 0.1
_SEEK_S = 1.0
_AUDIT_S = 2.0


def _now_s() -> float:
    return asyncio.get_running_loop().time()


class Controller:
    def __init__(self, settings: Settings, key: bytes, route: Router, store: Store) -> None:
        self._settings, self._store = settings, store
        self.topology, self.switches, self.load = Topology(), Switches(), Load()
        self.relays = Relays(self.topology, key, self.switches.emit)
        self.hosts = Hosts(self.topology, self.switches.emit)
        self.discovery = LinkDiscovery(self.topology, key, self.switches.emit)
        self.directory = Directory(self.topology, self.hosts, store.saved.config, store.save_config)
        self.rollout = Rollout(self.switches, self.relays, lambda dpid: self.directory.view.switches[dpid])
        self.sessions = Sessions(
            self.directory, self.rollout, route, self.load.background_mbps, store, settings.unit_mbps
        )
        self.membership = Membership(settings.igmp_query_s, lambda: self.supervisor.wake())
        self.supervisor = Supervisor(self.sessions, self.directory, self.membership)
        self.rate_limiter = RateLimiter(self._mute, self.topology.label)
        parts = self.topology, self.discovery, self.relays, self.hosts, self.membership, self.rate_limiter
        self.packet_in = PacketIn(*parts, self._pass_arp, self._ask_members)
        self.topology.listeners.append(self.supervisor.wake)
        self.sessions.listeners.append(self.supervisor.wake)
        self._unicast = Unicast(self.directory, self.switches)
        self._query = query_frame(settings.igmp_query_s)
        self._tasks: set[asyncio.Task[None]] = set()
        self._saved_hosts = dict(store.saved.hosts)
        self.topology.hosts.update(store.saved.hosts)
        self.sessions.restore(store.saved.sessions, settings.groups)

    def start(self) -> None:
        self._resume()
        self._spawn(_every(0, self.supervisor.review))
        self._spawn(_every(_TICK_S, self._tick))
        self._spawn(_every(_SEEK_S, self._find_named_hosts))
        self._spawn(_every(_AUDIT_S, self._audit))
        self._spawn(_every(self._settings.igmp_query_s, lambda: self._ask_members(self.topology.host_ports())))
        if self._settings.unicast:
            self._spawn(_every(_TICK_S, self._unicast.refresh))

    def switch_up(self, dpid: int, bridge: str, ports: Iterable[PortState], channel: Channel) -> None:
        self.switches.connect(dpid, channel)
        self.topology.switch_up(dpid, bridge, ports)
        self._spawn(self._initialize(dpid))

    def switch_down(self, dpid: int, channel: Channel) -> None:
        if self.switches.disconnect(dpid, channel):
            self.topology.switch_down(dpid)

    def port_changed(self, dpid: int, state: PortState) -> None:
        self.topology.port_changed(dpid, state)
        if state.up:
            self._explore([Port(dpid, state.number)])

    def flow_removed(self, dpid: int, cookie: int) -> None:
        if self.switches.lost(dpid, cookie):
            log.warning("switch %s lost rules that it should hold; restoring them", self.directory.view.switches[dpid])
            self._spawn(self.switches.reconcile(dpid))

    def _resume(self) -> None:
        """Assume that what ran before a restart is still running, until discovery has had time to show otherwise."""
        for session in self.sessions.all():
            for address in session.current.addresses - set(session.named):
                self.membership.report(
                    address, Record(Kind.ALLOW, session.group, frozenset([session.source])), _now_s()
                )
        self.supervisor.assume_running(self.sessions.all(), until_s=_now_s() + GRACE_S)
        if self._saved_hosts:
            self.switches.keep_unknown = True
            self._spawn(self._end_grace(list(self._saved_hosts)))

    async def _end_grace(self, remembered: list[str]) -> None:
        await asyncio.sleep(GRACE_S)
        for address in self.topology.hosts.keys() & remembered:
            self.hosts.verify(address, _now_s())
        self.switches.keep_unknown = False
        await asyncio.gather(*map(self.switches.reconcile, list(self.topology.switches)))

    def _pass_arp(self, ports: Iterable[Port], frame: bytes) -> None:
        async def after_the_rules() -> None:
            """Install the unicast rules first, because a host sends to an address as soon as it has resolved it."""
            await self._unicast.refresh()
            self.switches.emit((port, frame) for port in ports)

        if ports and self._settings.unicast:
            self._spawn(after_the_rules())

    def _mute(self, rules: Rules) -> None:
        for dpid in self.switches.set_desired("floods", rules):
            self._spawn(self.switches.reconcile(dpid))

    async def _initialize(self, dpid: int) -> None:
        await self.switches.reconcile(dpid)
        ports = [Port(dpid, number) for number in self.topology.switches[dpid].ports]
        self._explore(list(filter(self.topology.is_up, ports)))

    def _explore(self, ports: list[Port]) -> None:
        self.discovery.explore(ports, _now_s())
        self._ask_members(port for port in ports if port not in self.topology.links)

    def _ask_members(self, ports: Iterable[Port]) -> None:
        self.switches.emit((port, self._query) for port in ports)

    def _find_named_hosts(self) -> None:
        named = (address for session in self.sessions.all() for address in (session.source, *session.named))
        self.directory.ask_for([*self.directory.config.hosts, *named])
        if self.topology.hosts != self._saved_hosts:
            self._saved_hosts = dict(self.topology.hosts)
            self._store.save_hosts(self._saved_hosts)

    async def _audit(self) -> None:
        self.supervisor.wake()
        counters = await self.switches.audit()
        self.load.update(counters, self.directory.view, self.sessions.admission.reserved_mbps())

    def _tick(self) -> None:
        for part in (self.discovery, self.hosts, self.relays, self.membership, self.rate_limiter):
            part.tick(_now_s())

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """Run a task in the background, and keep a reference to it, since the loop keeps only a weak one."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("a background task failed", exc_info=error)


async def _every(period_s: float, task: Callable[[], object]) -> None:
    while True:
        await asyncio.sleep(period_s)
        try:
            if inspect.isawaitable(work := task()):
                await work
        except Exception:
            log.exception("a periodic task failed, and will run again")
