"""Learns which port each host is on, and asks for the hosts that have not spoken."""

from collections.abc import Callable, Iterable
from ipaddress import IPv4Address, IPv6Address
from socket import inet_aton

from ncm_ryu.controller.discovery.neighbours import arp_request, solicitation
from ncm_ryu.controller.model.addresses import is_host_address, is_ipv6
from ncm_ryu.controller.model.channel import Emit
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Host, Topology

MAX_ADDRESSES_PER_PORT = 1024
_ANSWER_S = 1.0
_DUPLICATE_CHECK_S = 2.5
"""An IPv6 host uses an address one second after it has checked for duplicates."""


class Hosts:
    def __init__(self, topology: Topology, emit: Emit, address: str, sending: Callable[[], set[str]]) -> None:
        """`address` is the controller's IPv4 address, and `sending` returns the sources of the running streams."""
        self._topology, self._emit, self._address, self._sending = topology, emit, address, sending
        self._doubted: set[str] = set()
        self._verifying: dict[str, float] = {}
        self._claims: dict[IPv4Address | IPv6Address, tuple[Host, list[str]]] = {}
        """Addresses claimed at a new port, with the entries that are being verified on that account."""
        self._expected: dict[str, tuple[Port, float]] = {}

    def ask(self, address: str, ports: Iterable[Port]) -> None:
        """Ask who has an address, by ARP or by neighbour discovery.

        A host that filters by reverse path ignores a sender to which it has no route. So an ARP request is also made
        in the name of the known host with the most similar address, which tells everyone only what is true.
        """
        ports = list(ports)
        question = solicitation(address) if is_ipv6(address) else arp_request(address, self._address)
        self._emit((port, question) for port in ports)
        hosts = self._topology.hosts
        known = [] if is_ipv6(address) else [other for other in hosts if not is_ipv6(other) and other != address]
        if known:
            neighbour = min(
                known, key=lambda other: int.from_bytes(inet_aton(other)) ^ int.from_bytes(inet_aton(address))
            )
            question = arp_request(address, neighbour, hosts[neighbour].mac)
            self._emit((port, question) for port in ports if port != hosts[neighbour].port)

    def probe(self, address: str, ports: Iterable[Port]) -> None:
        """Ask by an ARP probe, which every host answers. Never repeat it unasked.

        A host that is just checking this address for duplicates would take it for a conflict (RFC 5227, 2.1.1).
        """
        if not is_ipv6(address):
            self._emit((port, arp_request(address, "0.0.0.0")) for port in ports)

    def verify(self, address: str, now_s: float) -> None:
        """Forget this address unless its host answers on the port where we know it."""
        if address in self._verifying:
            return
        self._verifying[address], host = now_s + _ANSWER_S, self._topology.hosts[address]
        if address == host.mac:
            return  # There is no way to ask for a MAC address, so it stays only if it speaks again.
        senders = () if is_ipv6(address) else (self._address, "0.0.0.0")
        questions = [arp_request(address, sender, to=host.mac) for sender in senders] or [solicitation(address)]
        self._emit((host.port, question) for question in questions)

    def doubt(self, addresses: Iterable[str], now_s: float) -> None:
        """Verify these hosts. A sender is spared until its streams end, as one beyond a gateway would not answer."""
        hosts = self._topology.hosts
        self._doubted = {each for each in (*self._doubted, *addresses) if each in hosts and hosts[each].mac != each}
        for address in self._doubted - self._sending() if self._doubted else ():
            self._doubted.discard(address)
            self.verify(address, now_s)

    def recheck(self, port: Port, now_s: float) -> None:
        """Check the hosts at a port that has come up again, as another may have been plugged in without a word.

        An IPv6 host announces itself when its link comes up.
        """
        self.doubt((address for address in self._topology.hosts_at(port) if not is_ipv6(address)), now_s)

    def vacate(self, port: Port, now_s: float) -> bool:
        """Check the hosts at a port that seems to lead to a switch. Return True if it has none."""
        topology = self._topology
        for address in topology.hosts_at(port):
            if self._is_switch(topology.hosts[address]):  # It spoke before its switch had connected.
                topology.remove_host(address)
                topology.changed("host %s is only the port of a switch", address)
            else:
                self.verify(address, now_s)
        return not topology.is_inhabited(port)

    def expect(self, address: str, port: Port, now_s: float) -> None:
        """Ask for an IPv6 address once its host has finished checking it for duplicates."""
        self._expected[address] = port, now_s + _DUPLICATE_CHECK_S

    def learn(self, source: IPv4Address | IPv6Address | None, host: Host, now_s: float) -> str | None:
        """Record where a sender is. Return the address that it goes by, or None if it is not believed to be there.

        A known IP or MAC address moves only when its old port is down, or has stopped answering for it.
        """
        topology = self._topology
        if source is None or source.is_unspecified:
            address = topology.best_address(host.mac, host.mac)
        elif is_host_address(source):
            address = str(source)
        else:
            return None
        if topology.hosts.get(address) != host:
            if self._is_switch(host):
                return None
            claimed = (topology.addresses_of(host.mac) | {address}) & topology.hosts.keys()
            elsewhere = [other for other in claimed if topology.hosts[other].port != host.port]
            if contested := [other for other in elsewhere if topology.is_up(topology.hosts[other].port)]:
                for other in contested:
                    self.verify(other, now_s)
                if source and not source.is_unspecified:
                    self._claims[source] = host, contested
                return None
            if address not in claimed and len(topology.hosts_at(host.port)) >= MAX_ADDRESSES_PER_PORT:
                return None
            for other in elsewhere:
                topology.remove_host(other)
            topology.forget_links(host.port)
            topology.add_host(address, host)
            topology.changed("host %s is at %s", address, topology.label(host.port))
        self._verifying.pop(address, None)
        self._doubted.discard(address)
        return address

    def tick(self, now_s: float) -> None:
        self.doubt((), now_s)
        for address in [address for address, until_s in self._verifying.items() if until_s <= now_s]:
            del self._verifying[address]
            if address in self._topology.hosts:
                self._topology.remove_host(address)
                self._topology.changed("host %s no longer answers", address)
        for source, (host, contested) in list(self._claims.items()):
            if self._verifying.keys().isdisjoint(contested):
                del self._claims[source]
                # A host that has moved may announce that only once.
                if self._topology.hosts.keys().isdisjoint(contested) and host.port in self._topology.host_ports():
                    self.learn(source, host, now_s)
        for address, (port, due_s) in list(self._expected.items()):
            if due_s <= now_s:
                del self._expected[address]
                self.ask(address, [port])

    def _is_switch(self, host: Host) -> bool:
        """Whether this is a port of another switch. Linux gives each an IPv6 address, which speaks into the link."""
        ports = (port for port, mac in self._topology.port_macs.items() if mac == host.mac)
        return any(port.dpid != host.port.dpid and self._topology.is_up(port) for port in ports)
