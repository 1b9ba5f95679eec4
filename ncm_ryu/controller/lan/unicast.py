"""Best-effort IP unicast, along a shortest-path tree towards each host's MAC address."""

import asyncio
from collections import defaultdict

import networkx as nx

from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.addresses import is_ipv6
from ncm_ryu.controller.model.rules import IPV4, IPV6, Priority, Rule, Rules, match
from ncm_ryu.controller.model.tasks import Tasks
from ncm_ryu.controller.model.topology import Host, Topology
from ncm_ryu.controller.model.view import View

_NO_CAPACITY = 1000
"""A link configured with no capacity counts as this many hops. It is still used if replies have no other way back."""
_PATIENCE_S = 0.5
"""One switch that does not answer must not hold up everyone's ARP. Hosts repeat a request after a second."""

_Hops = frozenset[tuple[int, int, int, int]]
"""Each link's weight, the switch and port number that it leaves by, and the switch that it leads to."""
_Destinations = frozenset[tuple[Host, int]]
"""Each host with each EtherType that it gets."""


def _hops(view: View) -> _Hops:
    return frozenset(
        (1 if mapped.link.capacity_mbps else _NO_CAPACITY, *mapped.ports.tail, mapped.ports.head.dpid)
        for mapped in view.links.values()
        if mapped.up and mapped.ports.tail and mapped.ports.head
    )


def _destinations(topology: Topology) -> _Destinations:
    """Every host gets IPv4, as a DHCP client must before it has an address."""
    attached = [(address, host) for address, host in topology.hosts.items() if topology.is_up(host.port)]
    speak_ipv6 = {(host, IPV6) for address, host in attached if is_ipv6(address) and address != host.mac}
    return frozenset(speak_ipv6 | {(host, IPV4) for _, host in attached})


def unicast_rules(hops: _Hops, destinations: _Destinations) -> Rules:
    """The rules match MAC addresses, so that a gateway also gets the packets for addresses beyond it."""
    targets = {host.port.dpid for host, _ in destinations}
    backwards: nx.DiGraph[int] = nx.DiGraph()
    backwards.add_nodes_from(targets)
    for weight, tail, number, head in sorted(hops, reverse=True):
        backwards.add_edge(head, tail, weight=weight, outputs=(number,))
    towards = {
        target: {
            dpid: backwards[min(next_hops)][dpid]["outputs"]
            for dpid, next_hops in nx.dijkstra_predecessor_and_distance(backwards, target)[0].items()
            if next_hops
        }
        for target in targets
    }
    rules: defaultdict[int, list[Rule]] = defaultdict(list)
    priority = int(Priority.LAN)
    for host, ethertype in destinations:
        fields = match(eth_type=ethertype, eth_dst=host.mac)
        rules[host.port.dpid].append(Rule(priority, fields, (host.port.number,)))
        for dpid, outputs in towards[host.port.dpid].items():
            rules[dpid].append(Rule(priority, fields, outputs))
    return {dpid: tuple(found) for dpid, found in rules.items()}


class Unicast:
    def __init__(self, topology: Topology, directory: Directory, switches: Switches, tasks: Tasks) -> None:
        self._topology, self._directory, self._switches, self._tasks = topology, directory, switches, tasks
        self._view: View | None = None
        self._basis: tuple[_Hops, _Destinations] = frozenset(), frozenset()
        self._installing: set[asyncio.Task[None]] = set()

    async def refresh(self) -> None:
        """Return once the switches can reach every host that is known now, or have had long enough to confirm it."""
        if self._view is not self._directory.view:
            self._view = self._directory.view
            basis = _hops(self._view), _destinations(self._topology)
            if basis != self._basis:
                self._basis = basis
                task = self._tasks.spawn(self._switches.install("unicast", unicast_rules(*basis)))
                self._installing.add(task)
                task.add_done_callback(self._installing.discard)
        if self._installing:
            await asyncio.wait(self._installing, timeout=_PATIENCE_S)
