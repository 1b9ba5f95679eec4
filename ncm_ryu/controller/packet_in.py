"""Hands each frame that a switch sends to the controller to the part that it concerns."""

import asyncio
import logging
from dataclasses import dataclass, field

from ncm_ryu.controller.devices.relays import Relays
from ncm_ryu.controller.discovery.frames import Frame, read_frame
from ncm_ryu.controller.discovery.hosts import Hosts
from ncm_ryu.controller.discovery.igmp import read_report
from ncm_ryu.controller.discovery.links import LinkDiscovery
from ncm_ryu.controller.discovery.membership import Membership
from ncm_ryu.controller.discovery.neighbours import read_resolution
from ncm_ryu.controller.discovery.rate_limit import RateLimiter
from ncm_ryu.controller.lan.flooding import PROBATION_S, Flooding
from ncm_ryu.controller.lan.proxy import Proxy
from ncm_ryu.controller.model.channel import CONTROLLER_MAC
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.session import Stream
from ncm_ryu.controller.model.topology import Host, Topology
from ncm_ryu.controller.model.traffic import Traffic
from ncm_ryu.controller.sessions.automatic import Automatic

log = logging.getLogger(__name__)

_ALWAYS_OURS = (Traffic.LLDP, Traffic.RELAY, Traffic.ARP, Traffic.IGMP)
"""Another application's rule may send these up in place of ours."""


@dataclass
class PacketIn:
    topology: Topology
    discovery: LinkDiscovery
    relays: Relays
    hosts: Hosts
    membership: Membership
    flooding: Flooding
    proxy: Proxy
    automatic: Automatic
    rate_limiter: RateLimiter
    tagged_frames: int = 0
    _on_probation: set[Port] = field(default_factory=set)

    def __call__(self, port: Port, data: bytes, by_our_rule: bool = True) -> None:
        """Handle one frame. It counts towards its port's rate limit unless it is signed and was expected there."""
        frame, now_s = read_frame(data), asyncio.get_running_loop().time()
        if frame is None or not (by_our_rule or frame.kind in _ALWAYS_OURS):
            return
        if self.rate_limiter.is_muted(port, frame.kind):
            return
        expected = False
        if frame.tagged:
            self._tagged(port)
        elif frame.kind == Traffic.LLDP:
            expected = self._probe(port, data, now_s)
        elif frame.kind == Traffic.RELAY:
            expected = self.relays.heard(port, data, now_s)
        elif frame.mac == CONTROLLER_MAC:
            self.flooding.looped(port, now_s)
        elif port in self.topology.host_ports() and not data[6] & 1 and not self.proxy.is_echo(port, frame):
            self._from_host(port, frame, now_s)
        if not expected:
            self.rate_limiter.charge(port, frame.kind, now_s)

    def _tagged(self, port: Port) -> None:
        if not self.tagged_frames:
            label = self.topology.label(port)
            log.warning("port %s sends frames with a VLAN tag, but only untagged hosts are served", label)
        self.tagged_frames += 1

    def _probe(self, head: Port, data: bytes, now_s: float) -> bool:
        """Handle an LLDP probe. A port with a live host never becomes a link, or a host could pose as a switch."""
        tail = self.discovery.sender(data)
        if tail is None:
            return False
        link = self.topology.links.get(tail)
        known = link is not None and link.up and link.head == head
        if known or all([self.hosts.vacate(tail, now_s), self.hosts.vacate(head, now_s)]):
            self.discovery.heard(tail, head, data, now_s)
        if head in self.topology.edge_ports():
            self.flooding.looped(head, now_s)
        return known

    def _from_host(self, port: Port, frame: Frame, now_s: float) -> None:
        host = Host(port, frame.mac)
        if frame.kind in (Traffic.ARP, Traffic.ND):
            message = read_resolution(frame)
            if message and self.hosts.learn(message.own, host, now_s):
                if frame.kind == Traffic.ND and message.own.is_unspecified and message.sought:
                    self.hosts.expect(message.sought, port, now_s)
                self.proxy.resolution(port, frame, message, now_s)
        elif frame.kind in (Traffic.IGMP, Traffic.MLD):
            records = read_report(frame)
            if records is not None and (address := self.hosts.learn(frame.source, host, now_s)):
                for record in records:
                    self.membership.report(address, host, record, now_s)
        elif port in self.flooding.candidates():  # Data does cross links, so it proves less than the frames above.
            self._data(host, frame, now_s)

    def _data(self, host: Host, frame: Frame, now_s: float) -> None:
        port = host.port
        if frame.kind == Traffic.MULTICAST:
            stream = Stream(str(frame.source), str(frame.destination))
            if refusal := self.automatic.refusal(stream, port):
                self.rate_limiter.mute(port, frame.kind, now_s, refusal)
            elif self.hosts.learn(frame.source, host, now_s) == stream.source:
                self.automatic.heard(stream, port, frame.data, now_s)
        elif frame.kind == Traffic.BROADCAST:
            self._broadcast(host, frame, now_s)
        elif self.hosts.learn(None, host, now_s):  # The source address may be that of a host beyond a gateway.
            self.proxy.unicast(port, frame, now_s)

    def _broadcast(self, host: Host, frame: Frame, now_s: float) -> None:
        """A switch may have flooded this frame into a link that is not discovered yet, so its port is probed.

        If the sender is known at another port, it is believed to have moved only once no link has been found.
        """
        topology, port, loop = self.topology, host.port, asyncio.get_running_loop()
        has_moved = any(topology.hosts[address].port != port for address in topology.addresses_of(host.mac))

        def accept() -> None:
            if port in self.flooding.candidates() and self.hosts.learn(None, host, loop.time()):
                self.proxy.broadcast(port, frame, loop.time())

        def end_probation() -> None:
            self._on_probation.discard(port)
            if has_moved:
                accept()

        if port not in self._on_probation and (has_moved or not topology.is_inhabited(port)):
            self._on_probation.add(port)
            self.discovery.explore([port], now_s)
            loop.call_later(PROBATION_S, end_probation)
        if not has_moved:
            accept()
