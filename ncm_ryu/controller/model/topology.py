"""What discovery has found: switches, the links between them, hosts and relays."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from ncm_ryu.controller.model.channel import PortState
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.relay.control.messages import Hello

log = logging.getLogger(__name__)


@dataclass
class Switch:
    bridge: str
    ports: dict[int, PortState]
    connected: bool = True


@dataclass
class SwitchLink:
    """A one-way link between switches. It is remembered while it is down, so that parallel links keep their keys."""

    head: Port
    up: bool = True
    full_mtu: bool = False


@dataclass(frozen=True)
class Host:
    port: Port
    mac: str


@dataclass
class Relay:
    """`ports` holds the switch port at the end of each of the relay's links that is alive."""

    hello: Hello
    ports: dict[int, Port] = field(default_factory=dict)


class Topology:
    """The discovered network, by datapath id and port. Whoever changes a field calls `changed` afterwards."""

    def __init__(self) -> None:
        self.switches: dict[int, Switch] = {}
        self.links: dict[Port, SwitchLink] = {}
        self.hosts: dict[str, Host] = {}
        self.relays: dict[str, Relay] = {}
        self.listeners: list[Callable[[], None]] = []

    def changed(self, what: str, *args: object) -> None:
        log.info(what, *args)
        for listener in self.listeners:
            listener()

    def label(self, port: Port) -> str:
        switch = self.switches.get(port.dpid)
        return f"{switch.bridge if switch else format(port.dpid, '016x')}:{port.number}"

    def is_up(self, port: Port) -> bool:
        switch = self.switches.get(port.dpid)
        state = switch.ports.get(port.number) if switch and switch.connected else None
        return state is not None and state.up

    def live_ports(self) -> Iterator[Port]:
        for dpid, switch in self.switches.items():
            if switch.connected:
                yield from (Port(dpid, number) for number, state in switch.ports.items() if state.up)

    def host_ports(self) -> set[Port]:
        """The ports where a host may be. Of a relay's ports, only the first link of a relay on an end host counts."""
        others = {*self.links, *(link.head for link in self.links.values())}
        for relay in self.relays.values():
            others.update(port for link, port in relay.ports.items() if link or not relay.hello.address)
        return set(self.live_ports()) - others

    def switch_up(self, dpid: int, bridge: str, ports: Iterable[PortState]) -> None:
        self.switches[dpid] = Switch(bridge, {port.number: port for port in ports})
        self._drop_dead()
        self.changed("switch %s (%016x) connected", bridge, dpid)

    def switch_down(self, dpid: int) -> None:
        self.switches[dpid].connected = False
        self._drop_dead()
        self.changed("switch %s disconnected", self.switches[dpid].bridge)

    def port_changed(self, dpid: int, state: PortState) -> None:
        port = Port(dpid, state.number)
        was_up = self.is_up(port)
        self.switches[dpid].ports[state.number] = state
        if state.up != was_up:
            self._drop_dead()
            self.changed("port %s is %s", self.label(port), "up" if state.up else "down")

    def _drop_dead(self) -> None:
        for tail, link in self.links.items():
            link.up = link.up and self.is_up(tail) and self.is_up(link.head)
        for relay in self.relays.values():
            relay.ports = {link: port for link, port in relay.ports.items() if self.is_up(port)}
