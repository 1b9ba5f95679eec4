"""Turns a reading of the switches' counters into each stream's rate and each link's background traffic."""

from collections import defaultdict
from collections.abc import Mapping

from ncm_ryu.controller.discovery.load import Load
from ncm_ryu.controller.discovery.meter import StreamMeter
from ncm_ryu.controller.model.channel import Counters
from ncm_ryu.controller.model.rules import Rule
from ncm_ryu.controller.model.session import Sender, Stream
from ncm_ryu.controller.model.view import PortPair, View
from ncm_ryu.controller.sessions.automatic import drop_rule
from ncm_ryu.controller.sessions.registry import Sessions


def measure(
    counters: Mapping[int, Counters],
    view: View,
    sessions: Sessions,
    senders: Mapping[Stream, Sender],
    meter: StreamMeter,
    load: Load,
) -> None:
    entries: dict[Stream, tuple[int, list[Rule]]] = {
        stream: (port.dpid, [drop_rule(stream, port)]) if port else (-1, []) for stream, (port, _) in senders.items()
    }
    everything = sessions.all(automatic=True)
    for session in everything:
        if source := view.endpoints.get(session.source):
            port = view.access_port(source)
            own = [rule for rule in session.current.deployment.rules.get(port.dpid, ()) if rule.in_port == port.number]
            entries[session.stream] = port.dpid, [*own, drop_rule(session.stream, port)]
    meter.update(counters, entries)

    # Of an automatic tree, only the rule in the first switch is counted. Its other links carry the same rate.
    uncounted_mbps: defaultdict[PortPair, float] = defaultdict(float)
    for session in everything:
        deployment = session.current.deployment
        if deployment.yields and not deployment.recipes and (mbps := meter.mbps(session.stream)):
            for ports in deployment.reserved_mbps:
                if ports.tail and ports.tail.dpid != entries[session.stream][0]:
                    uncounted_mbps[ports] += mbps
        for link, detour in session.diverted.items():  # Nor are the rules along a detour counted.
            for hop in detour.hops:
                uncounted_mbps[hop.ports] += min(meter.mbps(session.stream), deployment.reserved_mbps.get(link, 0.0))
    load.update(counters, view, sessions.admission.reserved_mbps(), uncounted_mbps)
