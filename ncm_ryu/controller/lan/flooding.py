"""Floods broadcasts and link-local multicast along a spanning tree, in the switches.

A storm needs a loop, and five things keep one from forming:

- A switch floods only what comes in by a link of the tree, or by an edge port with a known host. Broadcasts from any
  other edge port go to the controller, which learns a new host from them, and drops those of a host known elsewhere.
- A port is no edge port until discovery has had time to find a link on it, nor while a failed link may still work.
- A port that returns the controller's own frames leads back into the network, and is left out.
- A port that goes down is closed at once, as its cable may come back up in another place (see also `quarantine`).
- When the tree changes, the new links are opened only once the old ones are closed, and their last frames have arrived.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Callable

from ncm_ryu.controller.devices.rollout import CACHE_S
from ncm_ryu.controller.devices.switches import Switches
from ncm_ryu.controller.discovery.directory import Directory
from ncm_ryu.controller.discovery.rate_limit import RateLimiter
from ncm_ryu.controller.lan.spanning_tree import crossing_s, spanning_tree
from ncm_ryu.controller.model.flooding import Cables, FloodPorts
from ncm_ryu.controller.model.rules import CONTROLLER, Port, Priority, Rule, Rules, from_port, match
from ncm_ryu.controller.model.settings import Settings
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.controller.model.traffic import BROADCAST_MAC, Traffic, matches
from ncm_ryu.controller.model.view import View

log = logging.getLogger(__name__)

_HELLO_WAIT_S = 2.5
PROBATION_S = 0.7
"""How long a new port is probed before it counts as an edge port. Four probes go out in this time."""


class Flooding:
    def __init__(
        self,
        topology: Topology,
        directory: Directory,
        switches: Switches,
        limiter: RateLimiter,
        delay_s: Callable[[Port], float],
        settings: Settings,
    ) -> None:
        """`delay_s` gives the measured delay of the link that starts at a port."""
        self._topology, self._directory, self._switches, self._limiter = topology, directory, switches, limiter
        self._delay_s, self._settings = delay_s, settings
        self.ports = FloodPorts()
        """What the switches have been told."""
        self.alone = False
        """Whether no other application shares the switches, so that rules may go at the lowest priority."""
        self._lock = asyncio.Lock()
        self._edge_since_s: dict[Port, float] = {}
        self._looped_until_s: dict[Port, float] = {}
        self._muted: tuple[set[Port], set[Port]] = set(), set()
        self._tree_basis: View | None = None
        self._tree = self.ports.tree
        self._stored, self._stored_until_s, self._assumed_until_s = self.ports, 0.0, 0.0
        self._stored_cables: Cables = frozenset()
        self._closing: set[int] = set()
        """The switches that may still flood at ports which are no longer in `ports`."""
        self._carrying = self.ports.tree
        """The links of the tree, and those closed ones whose frames may still be on their way."""

    def assume(self, ports: FloodPorts, cables: Cables, until_s: float) -> None:
        """Keep flooding as before a restart, until discovery has found all these ports again, or until this time."""
        self._stored, self._stored_until_s, self._carrying = ports, until_s, ports.tree
        self._stored_cables = cables | ports.tree | {(head, tail) for tail, head in ports.tree}
        self._start_from(ports, until_s)

    def cables(self) -> Cables:
        """Return the known links, and those from before a restart at whose ports nothing else has been found."""
        topology = self._topology
        self._stored_cables = frozenset(
            (tail, head)
            for tail, head in self._stored_cables
            if tail not in topology.links and not topology.is_inhabited(tail)
        )
        return self._stored_cables | {(tail, link.head) for tail, link in topology.links.items()}

    def check(self, dpid: int, holds: Callable[[Rule], bool]) -> None:
        """Stop assuming if a switch lacks its part of the stored tree, since that may be older than the cabling.

        Of the stored rules, a switch keeps only those that are still desired.
        """
        if self._switches.keep_unknown:
            self._switches.recognize(dpid, self._rules(self._stored).get(dpid, ()))
        if self._assumed_until_s:
            own = FloodPorts(self._stored.tree, frozenset(port for port in self._stored.edges if port.dpid == dpid))
            rules = self._rules(own).get(dpid, ())
            if not all(holds(rule) for rule in rules if Port(dpid, rule.in_port) not in own.edges):
                self.distrust()

    def forget(self, port: Port) -> None:
        """Note that a port has become another interface."""
        self._stored = self._stored.without({port})
        self._stored_cables = frozenset(ends for ends in self._stored_cables if port not in ends)
        self.distrust()

    def distrust(self) -> None:
        """Stop assuming, at once, because the network is not the one from before the restart."""
        if self._assumed_until_s:
            self._start_from(FloodPorts(), 0.0)
            self._switches.keep_unknown = False  # They may hold a newer tree than the state file did.
            self._closing |= self._topology.switches.keys()

    def _start_from(self, ports: FloodPorts, assumed_until_s: float) -> None:
        self.ports, self._tree, self._assumed_until_s = ports, ports.tree, assumed_until_s
        self._closing |= self._switches.set_desired("flooding", self._rules(ports))

    async def close(self, port: Port) -> None:
        """Stop flooding at a port that has gone down. This does not wait for a refresh, nor for rediscovery."""
        if (rest := self.ports.without({port})) != self.ports:
            self.ports = rest
            dpids = self._switches.set_desired("flooding", self._rules(rest))
            self._closing |= dpids
            await asyncio.gather(*map(self._switches.reconcile, dpids))

    def looped(self, port: Port, now_s: float) -> None:
        """Note that a frame of the controller's own has come in by this port."""
        if port in self.ports.inhabited and port not in self._looped_until_s:
            label = self._topology.label(port)
            log.warning("port %s leads back into the network, so it gets no broadcasts; remove the loop", label)
        self._looped_until_s[port] = now_s + 2.5 * max(10.0, self._settings.igmp_query_s)

    def candidates(self) -> set[Port]:
        """The ports that seem to lead only to hosts. Each becomes an edge port when its probation is over."""
        return self._topology.edge_ports() - self._looped_until_s.keys()

    async def refresh(self) -> None:
        async with self._lock:
            await self._finish_closing()
            now_s = asyncio.get_running_loop().time()
            new = self._compute(now_s)
            if now_s < self._assumed_until_s and not self._is_rediscovered(new, now_s):
                return
            self._assumed_until_s = 0.0
            muted = self._limiter.muted_ports(Traffic.BROADCAST), self._limiter.muted_ports(Traffic.UNICAST)
            if (new, muted) == (self.ports, self._muted):
                return
            if not self.ports.tree <= new.tree:  # The next refresh opens the new links.
                new = new._replace(tree=new.tree & self.ports.tree)
            self._muted, self._carrying, common = muted, self._carrying | new.tree, self.ports.common(new)
            for step in (new,) if common in (self.ports, new) else (common, new):
                self.ports = step.without({port for port in step.all() if not self._topology.is_up(port)})
                await self._switches.install("flooding", self._rules(self.ports))

    async def _finish_closing(self) -> None:
        """A frame that crossed a link just before it was closed could otherwise come back by the link that follows."""
        while self._closing or self._carrying != self.ports.tree:
            dpids, self._closing = self._closing, set()
            before, after = self._carrying, self.ports.tree
            await asyncio.gather(*map(self._switches.reconcile, dpids))
            if not before <= after:
                await asyncio.sleep(CACHE_S + crossing_s(before, self._delay_s))
            self._carrying = after

    def _is_rediscovered(self, new: FloodPorts, now_s: float) -> bool:
        """A running relay's port looks like an edge port until its next hello, so further ports are given time."""
        further_s = (since_s for port, since_s in self._edge_since_s.items() if port not in self.ports.edges)
        settled = self.ports == FloodPorts() or all(now_s >= since_s + _HELLO_WAIT_S for since_s in further_s)
        return settled and self.ports.tree <= new.tree and self.ports.edges <= new.edges

    def _compute(self, now_s: float) -> FloodPorts:
        topology = self._topology
        self._looped_until_s = {
            port: until_s for port, until_s in self._looped_until_s.items() if until_s > now_s and topology.is_up(port)
        }
        self._edge_since_s = {port: self._edge_since_s.get(port, now_s) for port in self.candidates()}
        edges = frozenset(port for port, since_s in self._edge_since_s.items() if now_s >= since_s + PROBATION_S)
        edges -= {port for port in self._towards_absent_switches(now_s) if not topology.is_inhabited(port)}
        if self._tree_basis is not self._directory.view:
            self._tree_basis = self._directory.view
            self._tree = spanning_tree(self._tree_basis, keep=self.ports.tree)
        return FloodPorts(self._tree, edges, frozenset(filter(topology.is_inhabited, edges)))

    def _towards_absent_switches(self, now_s: float) -> set[Port]:
        """The ports that may lead to a switch which has no controller, and so floods as it was last told to."""
        connected = {dpid for dpid, switch in self._topology.switches.items() if switch.connected}
        ports = {tail for tail, head in self._stored_cables if head.dpid not in connected}
        if now_s < self._stored_until_s and not connected >= {end.dpid for ends in self._stored.tree for end in ends}:
            ports |= self._edge_since_s.keys() - self._stored.edges
        return ports

    def _rules(self, ports: FloodPorts) -> Rules:
        settings, (muted_broadcast, muted_unicast) = self._settings, self._muted
        flooded = [(int(Priority.LAN), each) for each in matches(Traffic.BROADCAST, ipv6=settings.ipv6)]
        flooded += [(int(Priority.FALLBACK), match(eth_dst=BROADCAST_MAC))] * self.alone  # This is for all but IP.
        unknown = matches(Traffic.UNICAST, ipv6=settings.ipv6) if self.alone and settings.unicast else []
        outputs: defaultdict[int, set[int]] = defaultdict(set)
        for port in ports.all():
            outputs[port.dpid].add(port.number)
        rules: defaultdict[int, list[Rule]] = defaultdict(list)
        for dpid, numbers in outputs.items():
            for port in (Port(dpid, number) for number in numbers):
                is_edge = port in ports.edges
                to = tuple(sorted(numbers - {port.number}))
                if is_edge and port not in ports.inhabited:
                    to = () if port in muted_broadcast else (CONTROLLER,)
                if settings.broadcast:
                    rules[dpid] += (Rule(priority, from_port(each, port.number), to) for priority, each in flooded)
                if is_edge and port not in muted_unicast:
                    rules[dpid] += (
                        Rule(int(Priority.FALLBACK), from_port(each, port.number), (CONTROLLER,)) for each in unknown
                    )
        return {dpid: tuple(found) for dpid, found in rules.items()}
