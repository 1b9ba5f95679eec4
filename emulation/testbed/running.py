"""Starts a Mininet network's bridges, controller and relays, and keeps them in step with its nodes and links."""

import contextlib
from typing import Any

from mininet.node import Node

from emulation.system.processes import Daemon, network_namespace, wait_for
from emulation.testbed.description import Description, expected_of
from emulation.testbed.mininet_base import PrivateMininet
from emulation.testbed.nodes import Bridge, hand_over_to_relay, label, prepare_host, wants_relay
from emulation.testbed.services import Services, relay_command
from topologies import NcmError


class RunningMininet(PrivateMininet):
    """`start` may be called again at any time, and then starts what has been added since."""

    def __init__(self, services: Services, *, relays: bool = True, **params: Any) -> None:
        self._relays_by_default, self._is_controlled = relays, False
        self._description, self._described = Description(), dict[str, Any]()
        self._prepared: dict[Node, object] = {}
        """For each host, its interfaces and addresses when it was set up."""
        super().__init__(services, **params)

    def start(self) -> None:
        """Start the network, and return once the controller has found all of it."""
        services = self._opened()
        with services.sandbox.inside():
            is_new = self.start_switches()
            with contextlib.nullcontext() if self._is_controlled else services.paused_switches():
                if not self._is_controlled:
                    self._start_controller()
                    self._is_controlled = is_new = True
                for node in self._relay_nodes():
                    if label(node) not in services.relays:
                        self.start_relay(node)
                        is_new = True
                self._describe()
        if is_new:
            self.wait_until_discovered()

    def start_switches(self) -> bool:
        """Set up the hosts, bridges and ports that are new, and return whether there were any."""
        if not self.built:
            self.build()
        self.configHosts()
        hosts = [host for host in self.hosts if self._prepared.get(host) != _wiring(host)]
        for host in hosts:
            if host not in self._prepared and wants_relay(host):
                hand_over_to_relay(host)
            elif not _runs_relay(host):
                prepare_host(host)
            if host.intfs:
                self._prepared[host] = _wiring(host)
        switches = [each for each in self.switches if not each.running or len(each.attached) < len(each.ports) - 1]
        for switch in switches:
            if self._has_relay(switch):
                switch.add_relay_port()
        if bridges := [switch for switch in switches if not switch.running]:
            self._services.add_bridges(bridges)
        for bridge in bridges:
            bridge.running, bridge.attached = True, {each for each in bridge.ports if each.name != "lo"}
        for switch in switches:
            switch.attach_new_interfaces()
        return bool(switches or any(host.intfs for host in hosts))

    def start_relay(self, node: Any) -> Daemon:
        """Start the relay of a switch, or of a host that has its own."""
        services = self._services
        command = relay_command(node.name, services.key_file)
        if isinstance(node, Bridge):
            command += ["--interface", node.relay_interface]
        else:
            command += ["--address", f"{node.IP()}/{node.intf().prefixLen}"]
            command += [f"--interface={name}" for name in node.intfNames()]
        with network_namespace(node.pid):
            services.relays[label(node)] = services.spawn(f"relay-{node.name}", *command)
        return services.relays[label(node)]

    def wait_until_discovered(self) -> None:
        """Wait until the controller has found every switch, host and relay, and every link that works."""
        services = self._services
        # A relay that was killed is one that the script wanted gone.
        relays = {node: services.relays[label(node)] for node in self._relay_nodes()}
        relays = {node: relay for node, relay in relays.items() if (relay.process.poll() or 0) >= 0}
        expected, missing = expected_of(self, relays), ["the controller"]

        def complete() -> bool:
            for daemon in (*services.forwarders, *relays.values()):
                daemon.check()
            if topology := services.topology():
                missing[:] = expected.missing(topology)
            return not missing

        try:
            wait_for(complete, "discovery", 30 + len(self.switches))
        except NcmError as error:
            raise NcmError(f"{error}\nstill missing: {', '.join(missing[:12])}") from None

    def addLink(self, node1: Any, node2: Any, *args: Any, **params: Any) -> Any:
        link = super().addLink(node1, node2, *args, **params)
        if any(getattr(each.node, "running", False) for each in link.interfaces):
            self.start()
        return link

    def delNode(self, node: Any, nodes: Any = None) -> None:
        if relay := self._services.relays.pop(label(node), None):
            relay.kill()
        for link in {each.link for each in node.intfList() if each.link}:
            self.delLink(link)
        super().delNode(node, nodes)

    def ping(self, *args: Any, **params: Any) -> Any:
        if self._is_controlled and not all(switch.running or switch.attached for switch in self.switches):
            self.start()
        return super().ping(*args, **params)

    def _start_controller(self) -> None:
        self._services.start_controller()

    def _describe(self) -> None:
        """Give the controller the names and the links' figures, unless it has them."""
        description = self._description.of(self)
        if description != self._described:
            self._services.wait_for_controller()
            self._services.api.call("PUT", "/network", description)
            self._described = description

    def _links_changed(self) -> None:
        if self._is_controlled:
            self._describe()

    def _has_relay(self, switch: Bridge) -> bool:
        return bool(switch.params.get("relay", self._relays_by_default))

    def _relay_nodes(self) -> list[Any]:
        return [*filter(self._has_relay, self.switches), *filter(_runs_relay, self.hosts)]


def _runs_relay(host: Node) -> bool:
    return any(getattr(each, "behind_relay", False) for each in host.intfList())


def _wiring(host: Node) -> object:
    return [(each, each.IP()) for each in host.intfList()]
