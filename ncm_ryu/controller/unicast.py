"""Best-effort IPv4 unicast between hosts: a shortest-path tree towards each, so nothing is ever flooded."""

import asyncio
from collections import defaultdict

import networkx as nx

from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.model.rules import IPV4, Port, Priority, Rule, Rules, rule
from ncm_ryu.controller.model.view import View

_NO_CAPACITY = 1000
"""A link described as having no capacity counts as this many hops: replies may have no other way back."""

_Hops = frozenset[tuple[Port, int, int]]
"""Each link's port, the switch that it leads to, and its weight."""


def _hops(view: View) -> _Hops:
    return frozenset(
        (mapped.ports.tail, mapped.ports.head.dpid, 1 if mapped.link.capacity_mbps else _NO_CAPACITY)
        for mapped in view.links.values()
        if mapped.up and mapped.ports.tail and mapped.ports.head
    )


def _host_ports(view: View) -> dict[str, Port]:
    first_links = {
        mapped.link.head: mapped.ports.tail
        for mapped in view.links.values()
        if mapped.ports.head is None and not mapped.host_link
    }
    ports = {host.address: host.port or first_links.get(host.node) for host in view.endpoints.values()}
    return {address: port for address, port in ports.items() if port}


def unicast_rules(hops: _Hops, hosts: dict[str, Port]) -> Rules:
    backwards: nx.DiGraph[int] = nx.DiGraph()
    backwards.add_nodes_from(port.dpid for port in hosts.values())
    for port, head, weight in sorted(hops, key=lambda hop: (hop[2], hop[0]), reverse=True):
        backwards.add_edge(head, port.dpid, weight=weight, port=port.number)
    towards = {dpid: nx.dijkstra_predecessor_and_distance(backwards, dpid)[0] for dpid, _ in hosts.values()}
    rules: defaultdict[int, list[Rule]] = defaultdict(list)
    for address, port in hosts.items():
        for dpid, next_hops in towards[port.dpid].items():
            output = backwards[min(next_hops)][dpid]["port"] if next_hops else port.number
            rules[dpid].append(rule(Priority.UNICAST, [output], eth_type=IPV4, ipv4_dst=address))
    return {dpid: tuple(found) for dpid, found in rules.items()}


class Unicast:
    def __init__(self, directory: Directory, switches: Switches) -> None:
        self._directory, self._switches = directory, switches
        self._lock = asyncio.Lock()
        self._view: View | None = None
        self._basis: tuple[_Hops, dict[str, Port]] = frozenset(), {}

    async def refresh(self) -> None:
        """Returns once the switches can reach every host that is known now."""
        async with self._lock:
            if self._view is self._directory.view:
                return
            self._view = self._directory.view
            basis = _hops(self._view), _host_ports(self._view)
            if basis != self._basis:
                self._basis = basis
                await asyncio.gather(
                    *map(self._switches.reconcile, self._switches.set_desired("unicast", unicast_rules(*basis)))
                )
