"""The records of the state file as JSON, in format 1.

A deployment is stored whole and not compiled again, so a restart, or a new release, finds the very
rules and recipes that the network is running. Keys that are read with a default may be absent.
"""

from collections.abc import Mapping
from typing import Any

from ncm_ryu.controller.model.deployment import Deployment, Recovery, Routing, Subflow
from ncm_ryu.controller.model.detour import Detour, Detours, Hop
from ncm_ryu.controller.model.flooding import Cables, FloodPorts
from ncm_ryu.controller.model.rules import Meter, Port, Rule
from ncm_ryu.controller.model.session import Sender, Session, SessionVersion, Stream
from ncm_ryu.controller.model.spec import DescriptionSpec, SessionSpec, parse
from ncm_ryu.controller.model.topology import Host
from ncm_ryu.controller.model.view import Attachment, Endpoint, PortPair, TopologyConfig
from ncm_ryu.relay.control.codec import dump_message, load_message
from ncm_ryu.relay.control.messages import ConfigMessage
from ncm_ryu.relay.recipes import Recipe
from optimizer.coding.code import Code
from optimizer.model.plan import Plan, as_paths
from topologies import LinkId
from topologies.nodelink import to_node_link

Record = dict[str, Any]


def config_record(config: TopologyConfig) -> Record:
    network = to_node_link(config.network) if config.network.nodes else None
    return {"network": network, "switches": dict(config.switches), "hosts": dict(config.hosts)}


def read_config(record: Record) -> TopologyConfig:
    return parse(DescriptionSpec, record).config()


def hosts_record(hosts: Mapping[str, Host]) -> list[object]:
    return [(address, *host.port, host.mac) for address, host in hosts.items()]


def read_hosts(record: list[Any]) -> dict[str, Host]:
    return {address: Host(Port(dpid, port), mac) for address, dpid, port, mac in record}


def lan_record(
    port_macs: Mapping[Port, str], flooding: FloodPorts, senders: Mapping[Stream, Sender], cables: Cables
) -> Record:
    return {
        "port_macs": list(port_macs.items()),
        "tree": sorted(flooding.tree),
        "edges": sorted(flooding.edges),
        "inhabited": sorted(flooding.inhabited),
        "senders": [(*stream, *sender) for stream, sender in senders.items()],
        "cables": sorted(cables),
    }


def read_lan(record: Record) -> tuple[dict[Port, str], FloodPorts, dict[Stream, Sender], Cables]:
    flooding = FloodPorts(
        _cables(record["tree"]),
        frozenset(Port(*port) for port in record["edges"]),
        frozenset(Port(*port) for port in record["inhabited"]),
    )
    senders = {Stream(source, group): Sender(_port(port), off) for source, group, port, off in record["senders"]}
    return (
        {Port(*port): mac for port, mac in record["port_macs"]},
        flooding,
        senders,
        _cables(record.get("cables", ())),
    )


def _cables(pairs: Any) -> Cables:
    return frozenset((Port(*one), Port(*other)) for one, other in pairs)


def detours_record(detours: Mapping[Stream, Detours], diverted: frozenset[Detour]) -> Record:
    """Each detour is written once, and its streams refer to it by its place in the list."""
    places: dict[Detour, int] = {}
    streams = [
        (*stream, [places.setdefault(each, len(places)) for each in own.values()]) for stream, own in detours.items()
    ]
    return {
        "detours": [(detour.link, detour.hops, detour in diverted) for detour in places],
        "skipped": [(place, detour.skipped) for detour, place in places.items() if detour.skipped],
        "streams": streams,
    }


def read_detours(record: Record) -> tuple[dict[Stream, Detours], frozenset[Detour]]:
    def hop(ends: list[Any]) -> Hop:
        return Hop(*(Port(*port) for port in ends))

    known = [Detour(hop(link), tuple(map(hop, hops))) for link, hops, _ in record["detours"]]
    for place, skipped in record.get("skipped", ()):
        known[place] = known[place]._replace(skipped=tuple(map(hop, skipped)))
    detours: dict[Stream, Detours] = {
        Stream(source, group): {known[place].link.ports: known[place] for place in places}
        for source, group, places in record["streams"]
    }
    return detours, frozenset(each for each, (*_, diverted) in zip(known, record["detours"], strict=True) if diverted)


def session_record(session: Session) -> Record:
    version, routing, deployment = session.current, session.current.routing, session.current.deployment
    rules = [(dpid, rule) for dpid, own in deployment.rules.items() for rule in own]
    return {
        "spec": session.spec.model_dump(mode="json"),
        "source": session.source,
        "named": session.named,
        "declared": session.declared,
        "receivers": [(host.name, host.address, host.node, host.port) for host in version.receivers],
        "provisional": version.needs_search,
        "layers": [_subflow_record(subflow) for subflow in routing.subflows],
        "front": routing.front,
        "rate": routing.rate,
        "search_s": routing.search_s,
        "unprotected": routing.unprotected,
        "version": deployment.version,
        "rules": [(dpid, rule.priority, rule.match, rule.outputs) for dpid, rule in rules],
        "uncounted": [index for index, (_, rule) in enumerate(rules) if not rule.counted],
        "meters": [(index, *rule.police) for index, (_, rule) in enumerate(rules) if rule.police],
        "recipes": {name: dump_message(ConfigMessage("", own)).decode() for name, own in deployment.recipes.items()},
        "reserved_mbps": [(*ports, mbps) for ports, mbps in deployment.reserved_mbps.items()],
        "attachments": [resource for resource in deployment.dependencies if isinstance(resource, Attachment)],
        "max_packet": deployment.max_packet,
        "drain_ms": deployment.drain_ms,
        "given": routing.given,
        "mbps": routing.mbps,
        "copies": list(routing.copies.items()),
        "warnings": deployment.warnings,
        "recovery": deployment.recovery and [list(each.items()) for each in deployment.recovery],
    }


def read_session(number: int, record: Record, *, automatic: bool) -> Session:
    rules: dict[int, tuple[Rule, ...]] = {}
    uncounted = set(record.get("uncounted", ()))
    meters = {index: Meter(*meter) for index, *meter in record.get("meters", ())}
    for index, (dpid, priority, match, outputs) in enumerate(record["rules"]):
        rule = Rule(priority, tuple(map(tuple, match)), tuple(outputs), index not in uncounted, meters.get(index))
        rules[dpid] = (*rules.get(dpid, ()), rule)
    reserved = {PortPair(_port(tail), _port(head)): mbps for tail, head, mbps in record["reserved_mbps"]}
    recovery = _recovery(*record["recovery"]) if record.get("recovery") else None
    deployment = Deployment(
        record["version"],
        rules,
        {name: _recipes(text) for name, text in record["recipes"].items()},
        reserved,
        record["max_packet"],
        record["drain_ms"],
        frozenset(
            (
                *(recovery.losses if recovery else reserved),
                *(Attachment(who, _port(port)) for who, port in record["attachments"]),
            )
        ),
        yields=automatic,
        recovery=recovery,
        warnings=tuple(record.get("warnings", ())),
    )
    subflows, bare = tuple(map(_subflow, record["layers"])), record.get("unprotected")
    routing = Routing(
        subflows,
        record["front"],
        record["rate"],
        search_s=record["search_s"],
        unprotected=bare and tuple(bare),
        given=record.get("given", False),
        plain=bool(subflows) and not record["recipes"],
        mbps=record.get("mbps"),
        copies={LinkId(*copy): LinkId(*real) for copy, real in record.get("copies", ())},
    )
    receivers = tuple(Endpoint(name, address, node, _port(port)) for name, address, node, port in record["receivers"])
    version = SessionVersion(receivers, routing, deployment, record["provisional"])
    spec = parse(SessionSpec, record["spec"])
    named = tuple(record["named"])
    return Session(number, spec, record["source"], named, record["declared"], version, automatic=automatic)


def _recovery(segments: list[Any], losses: list[Any]) -> Recovery:
    def link(ends: list[Any]) -> PortPair:
        return PortPair(*map(_port, ends))

    ways = {(name, stream): tuple(map(link, way)) for (name, stream), way in segments}
    return Recovery(ways, {link(ends): loss for ends, loss in losses})


def _subflow_record(subflow: Subflow) -> Record:
    return {
        "paths": subflow.plan.paths,
        "point": subflow.plan.point,
        "protect": subflow.plan.protect,
        "vectors": list(subflow.code.vectors.items()),
        "coefficients": [(link, list(mix.items())) for link, mix in subflow.code.coefficients.items()],
        "mbps": subflow.mbps,
    }


def _subflow(record: Record) -> Subflow:
    code = Code(
        {LinkId(*link): tuple(vector) for link, vector in record["vectors"]},
        {LinkId(*link): {LinkId(*feeder): factor for feeder, factor in mix} for link, mix in record["coefficients"]},
    )
    cost, coding_links, delay_ms = record["point"]
    plan = Plan(as_paths(record["paths"]), cost, coding_links, delay_ms, record.get("protect", 0))
    return Subflow(plan, code, record["mbps"])


def _recipes(text: str) -> tuple[Recipe, ...]:
    message = load_message(text.encode())
    if not isinstance(message, ConfigMessage):
        raise ValueError("the recipes are not a configuration message")
    return message.recipes


def _port(pair: list[int] | None) -> Port | None:
    return None if pair is None else Port(*pair)
