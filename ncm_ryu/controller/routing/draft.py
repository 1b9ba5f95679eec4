"""Collects the rules, recipes and reservations of a deployment while it is being compiled."""

import math
from collections import defaultdict
from collections.abc import Sequence

from ncm_ryu.controller.model.deployment import Deployment, Subflow
from ncm_ryu.controller.model.rules import Match, Meter, Port, Priority, Rule, match, rule, stream_match
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.model.view import Endpoint, PortPair, Resource, View
from ncm_ryu.relay.recipes import Recipe
from ncm_ryu.relay.wire import DATA_ETHERTYPE, stream_mac
from optimizer.model.plan import feeders
from topologies import LinkId


class Draft:
    """Every rule matches its ingress port, so that no other port can inject frames into a stream."""

    def __init__(
        self, view: View, session: Session, receivers: Sequence[Endpoint], subflows: Sequence[Subflow], version: int
    ) -> None:
        source = view.endpoints[session.source]
        self.view, self.session, self.group, self.version = view, session.id, session.group, version
        self.source, self.receivers, self.subflows = source, receivers, subflows
        self.plain = stream_match(source.address, session.group)
        self.warnings: list[str] = []
        self.reserved_mbps: defaultdict[PortPair, float] = defaultdict(float)
        for subflow in subflows:
            for link in feeders(subflow.plan):
                self.reserved_mbps[view.links[link].ports] += subflow.mbps
        self._yields = session.automatic
        self._outputs: defaultdict[tuple[Port, Match], set[int]] = defaultdict(set)
        self._recipes: defaultdict[str, list[Recipe]] = defaultdict(list)
        hosts = (source, *receivers) if receivers else ()
        self._dependencies: set[Resource] = {*self.reserved_mbps, *(host.resource for host in hosts)}
        for receiver in receivers:
            beside_source = receiver.node == source.node and receiver.port != source.port
            if source.port and receiver.port and beside_source:
                self.connect(source.port, self.plain, receiver.port)

    def coded(self, stream: int) -> Match:
        return match(eth_type=DATA_ETHERTYPE, eth_dst=stream_mac(self.session, self.version, stream))

    def relay_port(self, node: str) -> Port:
        port = self.view.relays[node].port
        assert port, "only a switch's relay has a port"
        return port

    def arrival_port(self, link: LinkId) -> Port:
        port = self.view.links[link].ports.head
        assert port, "hosts do not forward"
        return port

    def connect(self, entry: Port, fields: Match, output: Port) -> None:
        self._outputs[entry, fields].add(output.number)

    def add_recipe(self, node: str, recipe: Recipe) -> None:
        self._recipes[self.view.relays[node].name].append(recipe)
        self._dependencies.add(self.view.relays[node].resource)

    def _meter(self) -> Meter | None:
        """A requested tree is held to its reservation where it enters. A coded stream's relay does that itself."""
        if self._yields or self._recipes or not self.subflows:
            return None
        return Meter(self.session, math.ceil(1000 * sum(subflow.mbps for subflow in self.subflows)))

    def finish(self) -> Deployment:
        rules: defaultdict[int, list[Rule]] = defaultdict(list)
        first, entry = (self.view.access_port(self.source), self.plain), None
        # An automatic tree's rate is the same on all its links, and reading thousands of counters would be slow.
        count_all = not self._yields or bool(self._recipes)
        for (port, fields), outputs in self._outputs.items():
            is_first = (port, fields) == first
            made = rule(Priority.STREAM, outputs, fields, port.number)._replace(counted=count_all or is_first)
            made = made._replace(police=self._meter()) if is_first else made
            rules[port.dpid].append(made)
            entry = (port.dpid, made) if is_first else entry
        return Deployment(
            self.version,
            {dpid: tuple(found) for dpid, found in rules.items()},
            {name: tuple(found) for name, found in self._recipes.items()},
            dict(self.reserved_mbps),
            dependencies=frozenset(self._dependencies),
            entry=entry,
            yields=self._yields,
            warnings=tuple(self.warnings),
        )
