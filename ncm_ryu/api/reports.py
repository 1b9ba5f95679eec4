"""The JSON documents that the API returns."""

from collections import Counter
from typing import Any

from ncm_ryu.controller.core import Controller
from ncm_ryu.controller.model.session import Session
from ncm_ryu.controller.routing.compiler import FULL_PACKET
from ncm_ryu.controller.routing.planning import Routing, read_front
from ncm_ryu.controller.sessions.admission import Preview
from ncm_ryu.relay.wire import CORE_MTU
from optimizer.coding.code import build_codes
from optimizer.documents import plan_document, point_document

Document = dict[str, Any]


def topology_document(controller: Controller) -> Document:
    topology, view, load = controller.topology, controller.directory.view, controller.load
    reserved_mbps = controller.sessions.admission.reserved_mbps()
    return {
        "format": 1,
        "switches": [
            {"name": name, "dpid": f"{dpid:016x}", "connected": topology.switches[dpid].connected}
            for dpid, name in view.switches.items()
        ],
        "links": [
            {
                "source": link.tail,
                "target": link.head,
                "key": link.key,
                "source_port": placed.cable.tail and placed.cable.tail.number,
                "target_port": placed.cable.head and placed.cable.head.number,
                "up": placed.up,
                "mtu": placed.mtu,
                "cost": placed.link.cost,
                "delay": placed.link.delay_ms,
                "capacity": placed.link.capacity_mbps,
                "load": placed.link.load_mbps,
                "reserved": reserved_mbps.get(placed.cable, 0.0),
                "carried": round(load.carried_mbps.get(placed.cable, 0.0), 3),
                "foreign": round(load.foreign_mbps.get(placed.cable, 0.0), 3),
            }
            for link, placed in view.links.items()
        ],
        "hosts": [
            {
                "name": host.name,
                "address": host.address,
                "node": host.node,
                "port": host.port and host.port.number,
            }
            for host in dict.fromkeys(view.endpoints.values())
        ],
        "relays": [
            {
                "name": station.name,
                "node": node,
                "port": station.port and station.port.number,
                "mtu": station.mtu,
            }
            for node, station in view.stations.items()
        ],
    }


def session_summary(session: Session, controller: Controller) -> Document:
    topology, service, deployment = controller.topology, session.service, session.service.deployment
    rules = [(dpid, rule) for dpid, found in deployment.rules.items() for rule in found]
    counters: Counter[str] = Counter()
    for name in deployment.recipes.keys() & topology.relays.keys():
        counters.update(topology.relays[name].hello.counters.get(session.id, {}))
    warnings = []
    if deployment.max_packet < FULL_PACKET:
        warnings.append(
            f"IP packets above {deployment.max_packet} bytes are dropped at the source; "
            f"give the links between switches and the relays' interfaces an MTU of {CORE_MTU}"
        )
    return {
        "format": 1,
        "id": session.id,
        **session.spec.model_dump(mode="json"),
        "state": session.state,
        "served": [receiver.name for receiver in session.served],
        "served_rate": service.routing.rate,
        "protected": bool(service.routing.protect) and deployment.needs <= controller.directory.view.facts,
        "unprotected": point_document(service.routing.unprotected),
        "problems": [
            {"receiver": controller.directory.name(address) if address else None, "reason": reason}
            for address, reason in session.problems.items()
        ],
        "warnings": warnings,
        "flows": len(rules),
        "groups": len({(dpid, rule.outputs) for dpid, rule in rules if len(rule.outputs) > 1}),
        "relays": sorted(deployment.recipes),
        "counters": dict(counters),
    }


def session_status(session: Session, controller: Controller) -> Document:
    """The summary, with its hosts by their present names and what each receiver's relay has counted."""
    directory, relays = controller.directory, controller.topology.relays
    nodes = {host.address: host.node for host in session.service.receivers}

    def delivery(address: str) -> Document:
        station = directory.view.stations.get(nodes.get(address, ""))
        decodes = station and station.name in session.service.deployment.recipes
        counters = relays[station.name].hello.counters.get(session.id, {}) if station and decodes else {}
        return {
            "receiver": directory.name(address),
            "node": nodes.get(address),
            "named": address in session.named,
            "datagrams_out": counters.get("datagrams_out"),
            "datagrams_lost": counters.get("datagrams_lost"),
        }

    return session_summary(session, controller) | {
        "source_host": directory.name(session.source),
        "deliveries": [delivery(address) for address in dict.fromkeys((*session.named, *nodes))],
    }


def preview_document(preview: Preview) -> Document:
    """Like `routing_document`, it must not run on the controller's loop."""
    return {
        "format": 1,
        "rate": preview.routing.rate,
        "unit_mbps": preview.spec.unit_mbps,
        **routing_document(preview.routing),
        "unprotected": point_document(preview.routing.unprotected),
        "tree": next(iter(layer_documents(preview.tree)), None),
    }


def layer_documents(routing: Routing) -> list[Document]:
    return [plan_document(layer.plan, layer.code) | {"mbps": layer.mbps} for layer in routing.layers]


def routing_document(routing: Routing) -> Document:
    """A plan's `mbps` is what it takes of each of its links, and 0 unless it is installed.

    This builds a code for every plan of the front, so it must not run on the controller's loop.
    """
    installed = layer_documents(routing)
    front, chosen, plans = read_front(routing), 0 if installed else None, installed
    if front:
        chosen = front.index(routing.layers[0].plan)
        plans = [
            plan_document(plan, code) | {"mbps": 0.0}
            for plan, code in zip(front, build_codes(front, None), strict=True)
        ]
        plans[chosen] = installed[0]
    return {"chosen": chosen, "search_s": round(routing.search_s, 3), "plans": plans}
