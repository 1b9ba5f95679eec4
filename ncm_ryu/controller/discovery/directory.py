"""Keeps the current view, and finds hosts in it by the names that users give."""

import asyncio
import difflib
from collections.abc import Callable, Iterable
from ipaddress import IPv4Address

from ncm_ryu.controller.discovery.hosts import Hosts
from ncm_ryu.controller.model.spec import BadField
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.controller.model.view import Endpoint, TopologyConfig, View, build_view

_ANSWER_S = 1.0
_POLL_S = 0.01
_ASKED_AT_ONCE = 256


class Directory:
    def __init__(
        self, topology: Topology, hosts: Hosts, config: TopologyConfig, save: Callable[[TopologyConfig], None]
    ) -> None:
        self._topology, self._hosts, self.config, self._save = topology, hosts, config, save
        self._view: View | None = None
        topology.listeners.append(self._outdate)

    @property
    def view(self) -> View:
        if self._view is None:
            self._view = build_view(self._topology, self.config)
        return self._view

    def configure(self, config: TopologyConfig) -> None:
        self._save(config)
        self.config = config
        self._topology.changed("the network has a new topology configuration")

    def address(self, name: str) -> str | None:
        try:
            return self.view.addresses.get(name) or str(IPv4Address(name))
        except ValueError:
            return None

    def ask_for(self, names: Iterable[str]) -> set[str]:
        """A host that has never spoken is unknown, so ask for it by ARP. Returns the addresses asked for."""
        addresses = {self.address(name) for name in names if name not in self.view.endpoints}
        missing = sorted(address for address in addresses if address)[:_ASKED_AT_ONCE]
        ports = self._topology.host_ports() if missing else ()
        for address in missing:
            self._hosts.ask(address, ports)
        return set(missing)

    async def look_for(self, names: Iterable[str]) -> None:
        missing, loop = self.ask_for(names), asyncio.get_running_loop()
        deadline_s = loop.time() + _ANSWER_S
        while not missing <= self.view.endpoints.keys() and loop.time() < deadline_s:
            await asyncio.sleep(_POLL_S)

    def name(self, address: str) -> str:
        return next((name for name, known in self.view.addresses.items() if known == address), address)

    def find(self, field: str, name: str) -> Endpoint:
        """Return the host with this name or address. A switch's name stands for its host, if it has just one."""
        view = self.view
        if name in view.endpoints:
            return view.endpoints[name]
        if name in view.switches.values():
            beside = {link.head for link in view.links if link.tail == name} | {name}
            hosts = sorted({host.name for host in view.endpoints.values() if _at(host, name, beside)})
            if len(hosts) == 1:
                return view.endpoints[hosts[0]]
            raise BadField(field, f"{name} is a switch; name a host instead ({', '.join(hosts) or 'it has none'})")
        if self.address(name):
            raise BadField(field, f"host {name} does not answer ARP; check that it is up and attached to a switch")
        close = difflib.get_close_matches(name, view.endpoints, cutoff=0.5)
        hint = f"did you mean {' or '.join(close)}?" if close else "GET /topology lists the hosts"
        raise BadField(field, f"no host is named {name!r}; {hint}")

    def _outdate(self) -> None:
        self._view = None


def _at(host: Endpoint, switch: str, neighbours: set[str]) -> bool:
    return host.node == switch if host.port else host.node in neighbours
