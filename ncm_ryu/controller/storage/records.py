"""Multicast sessions and the topology configuration as JSON, in format 1 of the state file.

A deployment is stored whole and not compiled again, so a restart, or a new release, finds the very
rules and recipes that the network is running. Keys that are read with a default may be absent.
"""

from typing import Any

from ncm_ryu.controller.model.deployment import Deployment, Routing, Subflow
from ncm_ryu.controller.model.rules import Port, Rule
from ncm_ryu.controller.model.session import Session, SessionVersion
from ncm_ryu.controller.model.spec import DescriptionSpec, SessionSpec, parse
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


def session_record(session: Session) -> Record:
    version, routing, deployment = session.current, session.current.routing, session.current.deployment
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
        "rules": [
            (dpid, rule.priority, rule.match, rule.outputs) for dpid, own in deployment.rules.items() for rule in own
        ],
        "recipes": {name: dump_message(ConfigMessage("", own)).decode() for name, own in deployment.recipes.items()},
        "reserved_mbps": [(*ports, mbps) for ports, mbps in deployment.reserved_mbps.items()],
        "attachments": [resource for resource in deployment.dependencies if isinstance(resource, Attachment)],
        "max_packet": deployment.max_packet,
        "drain_ms": deployment.drain_ms,
    }


def read_session(number: int, record: Record) -> Session:
    rules: dict[int, tuple[Rule, ...]] = {}
    for dpid, priority, match, outputs in record["rules"]:
        rules[dpid] = (*rules.get(dpid, ()), Rule(priority, tuple(map(tuple, match)), tuple(outputs)))
    reserved = {PortPair(_port(tail), _port(head)): mbps for tail, head, mbps in record["reserved_mbps"]}
    deployment = Deployment(
        record["version"],
        rules,
        {name: _recipes(text) for name, text in record["recipes"].items()},
        reserved,
        record["max_packet"],
        record["drain_ms"],
        frozenset((*reserved, *(Attachment(who, _port(port)) for who, port in record["attachments"]))),
    )
    subflows, bare = tuple(map(_subflow, record["layers"])), record.get("unprotected")
    routing = Routing(subflows, record["front"], record["rate"], {}, record["search_s"], bare and tuple(bare))
    receivers = tuple(Endpoint(name, address, node, _port(port)) for name, address, node, port in record["receivers"])
    version = SessionVersion(receivers, routing, deployment, record["provisional"])
    spec = parse(SessionSpec, record["spec"])
    return Session(number, spec, record["source"], tuple(record["named"]), record["declared"], version)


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
