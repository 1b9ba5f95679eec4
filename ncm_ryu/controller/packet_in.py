"""Hands each frame that a switch sends up to the part that it concerns."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ncm_ryu.controller.devices.relays import Relays
from ncm_ryu.controller.discovery.hosts import Hosts
from ncm_ryu.controller.discovery.igmp import Kind, Membership, read_report
from ncm_ryu.controller.discovery.links import LinkDiscovery
from ncm_ryu.controller.discovery.rate_limit import RateLimiter
from ncm_ryu.controller.model.rules import ARP, IGMP, IPV4, LLDP, Port
from ncm_ryu.controller.model.topology import Host, Topology
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE


@dataclass(frozen=True)
class PacketIn:
    topology: Topology
    discovery: LinkDiscovery
    relays: Relays
    hosts: Hosts
    membership: Membership
    rate_limiter: RateLimiter
    pass_arp: Callable[[Iterable[Port], bytes], None]
    ask_members: Callable[[Iterable[Port]], None]

    def __call__(self, port: Port, frame: bytes) -> None:
        """Handle one frame. It counts towards its port's rate limit unless it is signed and was expected there."""
        ethertype, now_s = int.from_bytes(frame[12:14]), asyncio.get_running_loop().time()
        if self.rate_limiter.is_muted(port, ethertype):
            return
        if ethertype == LLDP:
            free = self._probe(port, frame, now_s)
        elif ethertype == CONTROL_ETHERTYPE:
            free = self.relays.heard(port, frame, now_s)
        elif ethertype == ARP:
            free = False
            self.pass_arp(self.hosts.arp(port, frame, now_s), frame)
        elif ethertype == IPV4 and frame[23:24] == bytes([IGMP]):
            free = False
            self._report(port, frame, now_s)
        else:
            return  # Another application asked for it.
        if not free:
            self.rate_limiter.charge(port, ethertype, now_s)

    def _probe(self, head: Port, frame: bytes, now_s: float) -> bool:
        """Handle an LLDP probe. A port with a live host never becomes a link, or a host could pose as a switch."""
        tail = self.discovery.sender(frame)
        if tail is None:
            return False
        link = self.topology.links.get(tail)
        known = link is not None and link.up and link.head == head
        hosts = [] if known else self.hosts.at(tail) + self.hosts.at(head)
        for address in hosts:
            self.hosts.verify(address, now_s)
        if not hosts:
            self.discovery.heard(tail, head, frame, now_s)
        return known

    def _report(self, port: Port, frame: bytes, now_s: float) -> None:
        address, records = read_report(frame)
        host = Host(port, frame[6:12].hex(":"))
        if records and port in self.topology.host_ports() and self.hosts.learn(address, host, now_s):
            for record in records:
                self.membership.report(address, record, now_s)
            # Hosts behind one port may hear each other's IGMPv2 reports and keep quiet, so ask again.
            if len(self.hosts.at(port)) > 1 and any(record.kind == Kind.TO_INCLUDE for record in records):
                self.ask_members([port])
