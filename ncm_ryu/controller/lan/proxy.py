"""Carries frames from one edge port to others through the controller, without crossing a link between switches.

ARP and neighbour discovery always go this way. So do the first frames from or to a host that is not known yet.
"""

from collections.abc import Iterable

from ncm_ryu.controller.discovery.frames import Frame
from ncm_ryu.controller.discovery.hosts import Hosts
from ncm_ryu.controller.discovery.neighbours import Resolution
from ncm_ryu.controller.lan.flooding import Flooding
from ncm_ryu.controller.lan.unicast import Unicast
from ncm_ryu.controller.model.channel import CONTROLLER_IPV6, CONTROLLER_MAC, Emit
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.tasks import Tasks
from ncm_ryu.controller.model.topology import Topology

_ECHO_S = 0.5
_ECHO_BYTES = 42
"""A link may pad a short frame, but never one this long."""


class Proxy:
    def __init__(
        self,
        topology: Topology,
        hosts: Hosts,
        unicast: Unicast,
        flooding: Flooding,
        emit: Emit,
        tasks: Tasks,
        settings: Settings,
    ) -> None:
        self._topology, self._hosts, self._unicast, self._flooding = topology, hosts, unicast, flooding
        self._emit, self._tasks, self._settings = emit, tasks, settings
        self._passed_on: dict[bytes, tuple[Port, float]] = {}
        self._asked_until_s: dict[str, float] = {}

    def is_echo(self, port: Port, frame: Frame) -> bool:
        """Whether we sent this frame out ourselves, by a port whose link is not discovered yet."""
        return self._passed_on.get(frame.data[:_ECHO_BYTES], (port,))[0] != port

    def resolution(self, port: Port, frame: Frame, message: Resolution, now_s: float) -> None:
        """Pass on a message of ARP or neighbour discovery, to the one host that it is for if that is known."""
        to = frame.data[:6].hex(":")
        if (
            not self._settings.unicast
            or to == CONTROLLER_MAC
            or message.sought in (self._settings.address, CONTROLLER_IPV6)
        ):
            return
        is_announcement = message.own.is_unspecified or message.sought == str(message.own)
        known = self._topology.hosts.get("" if is_announcement else message.sought or "")
        target = known.port if known and frame.data[0] & 1 else self._port_of(to)
        everyone = self._topology.host_ports()
        self._pass_on(port, frame, [target] if target in everyone else everyone, now_s)

    def broadcast(self, port: Port, frame: Frame, now_s: float) -> None:
        self._pass_on(port, frame, self._everyone(), now_s)
        self._tasks.spawn(self._flooding.refresh())

    def unicast(self, port: Port, frame: Frame, now_s: float) -> None:
        """Flood a packet for an unknown MAC address, as a switch does, and ask for its host so that this ends."""
        target, address = self._port_of(frame.data[:6].hex(":")), str(frame.destination)
        if target is None and frame.destination and address not in self._asked_until_s:
            self._asked_until_s[address] = now_s + 1
            self._hosts.ask(address, self._topology.host_ports() - {port})
        self._pass_on(port, frame, [target] if target else self._everyone(), now_s)

    def tick(self, now_s: float) -> None:
        self._passed_on = {start: seen for start, seen in self._passed_on.items() if seen[1] > now_s}
        self._asked_until_s = {address: until_s for address, until_s in self._asked_until_s.items() if until_s > now_s}

    def _everyone(self) -> set[Port]:
        return self._flooding.candidates() & self._flooding.ports.edges

    def _port_of(self, mac: str) -> Port | None:
        topology = self._topology
        ports = (topology.hosts[address].port for address in topology.addresses_of(mac))
        return next(filter(topology.is_up, ports), None)

    def _pass_on(self, origin: Port, frame: Frame, ports: Iterable[Port], now_s: float) -> None:
        targets = set(ports) - {origin}

        async def after_the_rules() -> None:
            """Install the unicast rules first, because the receiver may answer the sender at once."""
            if self._settings.unicast:
                await self._unicast.refresh()
            self._emit((port, frame.data) for port in targets)

        self._passed_on[frame.data[:_ECHO_BYTES]] = origin, now_s + _ECHO_S
        self._tasks.spawn(after_the_rules())
