"""Learns where IPv4 hosts are from ARP, and carries ARP between edge ports, never across the core."""

from collections.abc import Iterable
from ipaddress import IPv4Address

from ncm_ryu.controller.discovery.packets import l2
from ncm_ryu.controller.model.channel import CONTROLLER_MAC, Emit
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Host, Topology

MAX_HOSTS_PER_PORT = 256
_ANSWER_S = 1.0
_ECHO_S = 0.5
_ARP_OVER_ETHERNET = bytes.fromhex("000108000604")
_ARP_FRAME_BYTES = 42


class Hosts:
    def __init__(self, topology: Topology, emit: Emit) -> None:
        self._topology, self._emit = topology, emit
        self._verifying: dict[str, float] = {}
        self._passed_on: dict[bytes, tuple[Port, float]] = {}

    def ask(self, address: str, ports: Iterable[Port]) -> None:
        """An ARP probe (RFC 5227): it needs no address of ours, and leaves hosts' caches alone."""
        probe = l2.ARP(hwsrc=CONTROLLER_MAC, psrc="0.0.0.0", pdst=address)
        frame = bytes(l2.Ether(src=CONTROLLER_MAC, dst="ff:ff:ff:ff:ff:ff") / probe)
        self._emit((port, frame) for port in ports)

    def verify(self, address: str, now_s: float) -> None:
        """Forget this host unless it answers where we know it."""
        if address not in self._verifying:
            self._verifying[address] = now_s + _ANSWER_S
            self.ask(address, [self._topology.hosts[address].port])

    def learn(self, address: str, host: Host, now_s: float) -> bool:
        """Record where an address is, or return False. A known address moves only when its old port stops answering."""
        topology, known = self._topology, self._topology.hosts.get(address)
        parsed = IPv4Address(address)
        if parsed.is_unspecified or parsed.is_multicast or parsed.is_loopback or parsed.is_reserved:
            return False
        if known and known.port != host.port and topology.is_up(known.port):
            self.verify(address, now_s)
            return False
        self._verifying.pop(address, None)
        if known != host:
            if not known and len(self.at(host.port)) >= MAX_HOSTS_PER_PORT:
                return False
            topology.hosts[address] = host
            topology.changed("host %s is at %s", address, topology.label(host.port))
        return True

    def at(self, port: Port) -> list[str]:
        return [address for address, host in self._topology.hosts.items() if host.port == port]

    def arp(self, port: Port, frame: bytes, now_s: float) -> set[Port]:
        """Learn from an ARP frame, and return the ports that it should be passed on to."""
        frame, edge = frame[:_ARP_FRAME_BYTES], self._topology.host_ports()
        if port not in edge or len(frame) < _ARP_FRAME_BYTES or frame[14:20] != _ARP_OVER_ETHERNET:
            return set()
        arp = l2.ARP(frame[14:])
        # What we send out of a port whose link is not yet discovered comes back in elsewhere.
        if arp.hwsrc == CONTROLLER_MAC or self._passed_on.get(frame, (port,))[0] != port:
            return set()
        if not self.learn(arp.psrc, Host(port, arp.hwsrc), now_s) or arp.hwdst == CONTROLLER_MAC:
            return set()
        self._passed_on[frame] = port, now_s + _ECHO_S
        target = self._topology.hosts.get(arp.pdst)
        return ({target.port} if target and target.port in edge and arp.pdst != arp.psrc else edge) - {port}

    def tick(self, now_s: float) -> None:
        self._passed_on = {frame: seen for frame, seen in self._passed_on.items() if seen[1] > now_s}
        for address in [address for address, until_s in self._verifying.items() if until_s <= now_s]:
            del self._verifying[address], self._topology.hosts[address]
            self._topology.changed("host %s no longer answers", address)
