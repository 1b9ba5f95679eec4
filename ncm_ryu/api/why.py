"""Explains in plain words why each host is, or is not, getting a group. It runs on the controller's loop."""

import asyncio
from collections import Counter
from ipaddress import ip_address

from ncm_ryu.api.answers import Cause, Group, GroupSender, Verdict
from ncm_ryu.controller.core import Controller
from ncm_ryu.controller.model.addresses import canonical, is_ipv6, is_routable_group
from ncm_ryu.controller.model.deployment import FULL_PACKET
from ncm_ryu.controller.model.session import Session, Stream
from ncm_ryu.controller.model.spec import BadField
from ncm_ryu.controller.model.view import Endpoint
from ncm_ryu.relay.wire import CORE_MTU
from topologies.wording import counted

MAX_SENDERS = 50
"""An answer has a verdict for each host and sender, so it covers only this many senders."""
_SENDING_S = 5.0
_Finding = tuple[Cause, str]


def explain(controller: Controller, text: str, host: str | None) -> Group:
    group = canonical(text)
    if group is None or not ip_address(group).is_multicast:
        raise BadField("group", f"{text[:60]!r} is no multicast address, such as 239.1.1.1 or ff15::1")
    directory, settings = controller.directory, controller.settings
    if is_ipv6(group) and not settings.ipv6:
        return Group(group=group, summary="IPv6 is turned off; set ipv6 = true in [ncm].", senders=[], hosts=[])
    if not is_routable_group(ip_address(group)):
        fate = "every host gets it, joined or not" if settings.broadcast else "it needs broadcast = true in [ncm]"
        return Group(group=group, summary=f"{group} is link-local, so {fate}.", senders=[], hosts=[])

    known = {*controller.automatic.senders, *(each.stream for each in controller.sessions.all(automatic=True))}
    streams = sorted(stream for stream in known if stream.group == group)
    senders = [_sender(controller, stream) for stream in streams[:MAX_SENDERS]]
    hosts = [directory.find("host", host)] if host else list(directory.view.endpoints.values())
    names = sorted({_name(controller, each.address) for each in hosts})
    verdicts = [verdict for name in names for verdict in _verdicts(controller, group, name, streams[:MAX_SENDERS])]
    members = len(controller.membership.members(group))
    sending = sum(_is_sending(controller, stream) for stream in streams)
    summary = f"{group} has {counted(sending, 'active sender')}, and {counted(members, 'host')} joined it."
    if named := {address for each in controller.sessions.all() if each.group == group for address in each.named}:
        summary += f" Requests name {counted(len(named), 'receiver')}."
    if len(streams) > MAX_SENDERS:
        summary += f" Only the first {MAX_SENDERS} senders are shown."
    return Group(group=group, summary=summary, senders=senders, hosts=verdicts)


def _name(controller: Controller, address: str) -> str:
    """One name for all of an interface's addresses."""
    return controller.directory.name(controller.directory.in_family(address, ipv6=False))


def _is_sending(controller: Controller, stream: Stream) -> bool:
    reading = controller.meter.readings.get(stream)
    now_s = asyncio.get_running_loop().time()
    return reading is not None and reading.active_s is not None and now_s - reading.active_s < _SENDING_S


def _sender(controller: Controller, stream: Stream) -> GroupSender:
    session = controller.sessions.find(stream)
    return GroupSender(
        source=controller.directory.name(stream.source),
        session=session.id if session else None,
        automatic=bool(session and session.automatic),
        sending=_is_sending(controller, stream),
        measured_mbps=round(controller.meter.mbps(stream), 3),
    )


def _verdicts(controller: Controller, group: str, host: str, streams: list[Stream]) -> list[Verdict]:
    findings: dict[str | None, _Finding] = {
        controller.directory.name(stream.source): _of_stream(controller, stream, host)
        for stream in streams
        if _name(controller, stream.source) != host
    }
    if not streams:
        findings[None] = _without_sender(controller, group, host)
    return [
        Verdict(
            host=host, source=source, receiving=cause in ("receiving", "mtu", "over_rate"), cause=cause, reason=reason
        )
        for source, (cause, reason) in findings.items()
    ]


def _has_joined(controller: Controller, group: str, host: str, source: str | None = None) -> bool:
    return any(_name(controller, member) == host for member in controller.membership.members(group, source))


def _no_join(group: str) -> _Finding:
    protocol, groups = ("MLD", "ff00::/8") if is_ipv6(group) else ("IGMP", "224.0.0.0/4")
    return "no_join", (
        f"It has not joined the group: no {protocol} report was seen. "
        f"If a program there has tried to join, check that the host has a route for {groups}."
    )


def _without_sender(controller: Controller, group: str, host: str) -> _Finding:
    if not _has_joined(controller, group, host):
        return _no_join(group)
    if not controller.settings.auto:
        return "no_request", "It has joined, but automatic sessions are off, and nobody has requested this group."
    return "no_sender", (
        "It has joined, but no sender has been seen. Check that it has a route for the group, and no VLAN tag."
    )


def _of_stream(controller: Controller, stream: Stream, host: str) -> _Finding:
    session, source = controller.sessions.find(stream), controller.directory.name(stream.source)
    is_named = session is not None and any(_name(controller, address) == host for address in session.named)
    if not is_named and not _has_joined(controller, stream.group, host, stream.source):
        if _has_joined(controller, stream.group, host):
            return "no_join", f"It has joined the group only for other sources than {source}."
        return _no_join(stream.group)
    if session is None:
        return "deleted", (
            f"The multicast session from {source} was deleted. The stream stays off until a new one is requested, "
            f"or until the sender has paused for {controller.settings.auto_idle_s:g} s."
        )
    if not is_named and not session.spec.igmp:
        return (
            "no_request",
            f"Multicast session {session.id} serves only the receivers that it names, not those who join.",
        )
    served = next((each for each in session.served if _name(controller, each.address) == host), None)
    return _of_served(controller, session, served) if served else _of_unserved(controller, session, host)


def _of_unserved(controller: Controller, session: Session, host: str) -> _Finding:
    own = (why for address, why in session.problems.items() if address and _name(controller, address) == host)
    problem = next(own, session.problems.get(""))
    if problem is None:
        return "pending", f"Multicast session {session.id} is being planned for it; ask again in a moment."
    return "no_relay" if "has no relay" in problem else "no_path", f"It is not served: {problem}."


def _of_served(controller: Controller, session: Session, receiver: Endpoint) -> _Finding:
    version, source = session.current, controller.directory.name(session.source)
    if not _is_sending(controller, session.stream):
        return "no_sender", f"Its path is ready, but no packet from {source} was seen in the last {_SENDING_S:g} s."
    counters: Counter[str] = Counter()
    for name in version.deployment.recipes.keys() & controller.topology.relays.keys():
        counters.update(controller.topology.relays[name].hello.counters.get(session.id, {}))
    if counters["dropped_oversize"] and version.deployment.max_packet < FULL_PACKET:
        return "mtu", (
            f"It misses the IP packets above {version.deployment.max_packet} bytes, of which {source} has sent "
            f"{counters['dropped_oversize']}. Give the links between switches and to relays an MTU of {CORE_MTU}."
        )
    reading, limit_mbps = controller.meter.readings[session.stream], _limit_mbps(controller, session, receiver)
    mbps = reading.mbps
    if reading.steady_mbps > limit_mbps or (counters["dropped_over_rate"] and mbps > 0.9 * limit_mbps):
        return "over_rate", (
            f"It misses packets, because {source} sends {mbps:.3g} Mbit/s, which is over its rate of {limit_mbps:.3g}. "
            "Send less, or request a higher rate."
        )
    kind = "automatic multicast session" if session.automatic else "multicast session"
    note = f" But {session.problems['']}." if "" in session.problems else ""
    return "receiving", f"It gets the stream from {source} by {kind} {session.id}.{note}"


def _limit_mbps(controller: Controller, session: Session, receiver: Endpoint) -> float:
    """What the source's relay lets through, or for a plain tree the capacity of the narrowest link on the way."""
    routing, links = session.current.routing, controller.directory.view.links
    if session.current.deployment.recipes:
        share = routing.rate if session.spec.mode == "ncm" else 1
        return share * sum(subflow.mbps for subflow in routing.subflows)
    way = (link for each in routing.subflows for path in each.plan.paths.get(receiver.node, ()) for link in path)
    capacities = (links[link].link.capacity_mbps for link in way if link in links)
    return min(filter(None, capacities), default=float("inf"))
