"""Works out which switches and relays a protected multicast session could not lose."""

from weakref import WeakKeyDictionary

from ncm_ryu.api import answers
from ncm_ryu.controller.model.session import Session, SessionVersion
from ncm_ryu.controller.model.view import View
from optimizer.coding.coverage import Uncovered, uncovered
from optimizer.model.allocation import used_links

_known: WeakKeyDictionary[Session, tuple[SessionVersion, list[Uncovered]]] = WeakKeyDictionary()
"""The page asks every second, and the simulation of a large plan takes a while."""


def recovering_nodes(view: View) -> frozenset[str]:
    """The nodes at which a new stream with loss recovery would pass through the relay."""
    return frozenset(node for node, relay in view.relays.items() if 2 in relay.formats)


def relayed_nodes(version: SessionVersion, view: View) -> frozenset[str]:
    """The nodes at which this version's streams pass through the relay, or would on another way.

    A relay that has started since the version was installed is not passed.
    """
    if not version.deployment.recovery:
        return frozenset()
    on_the_way = {link.tail for subflow in version.routing.subflows for link in used_links(subflow.plan)}
    at_work = {node for node, relay in view.relays.items() if relay.name in version.deployment.recipes}
    return recovering_nodes(view) - (on_the_way - at_work)


def session_uncovered(session: Session, view: View) -> list[answers.Uncovered]:
    """List the losses that the running version does not survive, with the hosts that each would cut off."""
    version = session.current
    if session not in _known or _known[session][0] is not version:
        shares = ((subflow.plan, subflow.code) for subflow in version.routing.subflows)
        _known[session] = version, uncovered(shares, relayed_nodes(version, view))
    source = next(iter(version.routing.subflows[0].plan.paths.values()))[0][0].tail
    switches, found = set(view.switches.values()), []
    hosts_at: dict[str, list[str]] = {}
    for host in version.receivers:
        hosts_at.setdefault(host.node, []).append(host.name)
    for each in _known[session][1]:
        if each.kind == "switch" and each.node not in switches:
            continue  # It is a host with its own relay.
        nodes = (*each.receivers, source) if (each.node, each.kind) == (source, "switch") else each.receivers
        hosts = sorted(name for node in nodes for name in hosts_at.get(node, ()))
        found.append(answers.Uncovered(node=each.node, kind=each.kind, receivers=hosts, at_end=each.at_end))
    return found
