"""Draws random events, applies them to a site, and keeps track of what the network should therefore do."""

from collections import Counter
from random import Random
from typing import Any

import networkx as nx

from chaos_rig.moves import UnseenMoves
from chaos_rig.site import FLOODED, HOSTS, LINK_MBPS, ROUTED, Pending, Plug, Site, Stream, reverse
from emulation.testbed.layout import Layout
from topologies import LinkId

_FAULTS = {
    "link": 8,
    "silent": 4,
    "loss": 2,
    "switch": 3,
    "channel": 2,
    "relay": 3,
    "hung": 3,
    "controller": 1,
    "disk": 1,
}
"""The kinds of fault and their weights. `channel` cuts a switch off from the controller, and `hung` stops a relay."""
_OTHERS = {"mend": 22, "member": 16, "request": 16, "pause": 4, "empty": 2, "recable": 2, "move": 1}
_SAME_PART = {"channel": "switch", "switch": "channel", "hung": "relay", "relay": "hung"}
_MOST_FAULTS = 3
_SHAPES: tuple[dict[str, Any], ...] = (
    {"mode": "tm", "unit_mbps": 1},
    {"mode": "tm", "mbps": 1.5},
    {"mode": "tm-multi", "rate": 2, "unit_mbps": 1},
    {"rate": 1, "unit_mbps": 1},
    {"rate": 2, "unit_mbps": 1},
    {"rate": 3, "unit_mbps": 1},
    {"rate": 1, "unit_mbps": 1, "protect": 1},
    {"rate": 2, "unit_mbps": 1, "protect": 1},
    {"rate": 1, "unit_mbps": 1, "recovery_ms": 80},
    {"rate": 2, "unit_mbps": 1, "recovery_ms": 80},
    {"rate": 1, "unit_mbps": 1, "protect_nodes": True},
    {"rate": 1, "unit_mbps": 1, "protect_nodes": True, "recovery_ms": 80},
    {"mbps": 1},
    {"mbps": 1, "protect": 1},
    {"mbps": 1, "recovery_ms": 80},
    {"mbps": 1.25 * LINK_MBPS},
)
_CHANGES: tuple[dict[str, Any], ...] = (
    {"protect": 0},
    {"protect": 1},
    {"protect_nodes": True},
    {"recovery_ms": 0},
    {"recovery_ms": 80},
    {"mbps": 1},
    {"weights": [1, 0, 0]},
    {"weights": [0, 0, 1]},
)
_SEARCH_S = 0.02


class Events:
    """Each method that is named after a kind of event applies one and describes it, or returns None if it cannot."""

    def __init__(self, site: Site, layout: Layout, random: Random) -> None:
        self.site, self.layout, self.random = site, layout, random
        self.cables = [each.forward.id for each in layout.duplex_links()]
        self.faults: list[tuple[str, Any]] = []
        self.places: dict[Plug, str] = {link.id: link.tail for link in layout.network.links}
        self.places |= {host: layout.hosts[host].node for host in HOSTS}
        self.swaps: list[tuple[Plug, Plug]] = []
        """The changes of cables between switches that have not been undone yet."""
        self.members: set[tuple[int, str]] = set()
        self.paused: set[Stream] = set()
        self.deleted: set[Stream] = set()
        """Streams that get no automatic session until they have paused."""
        self.requests: dict[Stream, tuple[str, Pending]] = {}
        """Each stream's latest request: its method and its answer."""
        self.entitled: dict[Stream, set[int]] = {stream: set() for stream in ROUTED}
        self.entitled[FLOODED] = set(HOSTS) - {FLOODED.host}
        """The hosts that have asked for each stream, or were named for it, and may still be getting it."""
        self.moved: set[int] = set()
        """The hosts that the controller may still take to be at each other's ports."""
        self.unseen = UnseenMoves(site)
        self.counts = Counter[str]()
        self.history: list[str] = []

    def apply_one(self) -> None:
        weights, what = _FAULTS | _OTHERS, None
        while what is None:
            [kind] = self.random.choices(list(weights), list(weights.values()))
            what = self.inject(kind) if kind in _FAULTS else getattr(self, kind)()
        self.counts[kind] += 1
        self.note(f"{kind} {what}")

    def note(self, what: str) -> None:
        self.history.append(f"{self.site.now_s():.3f} s: {what}")

    def parts(self, *kinds: str) -> set[Any]:
        """The parts that have a fault of one of these kinds."""
        return {part for kind, part in self.faults if kind in kinds}

    def running(self) -> set[str]:
        """The switches that are not off."""
        return set(self.layout.network.nodes) - self.parts("switch")

    def reachable(self, host: int, *, for_request: bool) -> set[int]:
        """The other hosts to which this one has a working path.

        The configuration gives capacity to only one cable between two switches, so a request cannot count on a second.
        """
        graph: nx.Graph[str] = nx.Graph()
        graph.add_nodes_from(self.layout.network.nodes)
        ends = {cable: (self.places[cable], self.places[reverse(cable)]) for cable in self.cables}
        failed = self.parts("link", "silent")
        graph.add_edges_from(ends[cable] for cable in self.cables if cable not in failed)
        graph.remove_edges_from(ends[cable] for cable in failed if for_request)
        graph.remove_nodes_from(self.parts("switch"))
        island = nx.node_connected_component(graph, self.places[host]) if self.places[host] in graph else set()
        return {other for other in HOSTS if other != host and self.places[other] in island}

    def sessions(self) -> dict[Stream, Any] | None:
        """The multicast sessions that the API lists, or None while the controller does not answer."""
        if (answer := self.site.get("/sessions?automatic=true")) is None:
            return None
        listed = {(each["source"], each["group"]): each for each in answer["sessions"]}
        return {stream: listed[key] for stream in ROUTED if (key := (stream.source, stream.group)) in listed}

    def inject(self, kind: str) -> str | None:
        parts: list[Any] = [*self.layout.network.nodes]
        parts = (
            [*self.cables]
            if kind in ("link", "silent", "loss")
            else ["all"]
            if kind in ("controller", "disk")
            else parts
        )
        part = self.random.choice(parts)
        if len(self.faults) >= _MOST_FAULTS or part in self.parts(kind, _SAME_PART.get(kind, kind)):
            return None
        return self.fail(kind, part)

    def fail(self, kind: str, part: Any) -> str:
        self.faults.append((kind, part))
        if kind in ("controller", "channel"):
            self.unseen.lost_controller({part} if kind == "channel" else self.running())
        self.site.fault(kind, part, up=False)
        return str(part)

    def mend(self, fault: tuple[str, Any] | None = None) -> str | None:
        if not self.faults:
            return None
        kind, part = fault or self.random.choice(self.faults)
        self.faults.remove((kind, part))
        self.site.fault(kind, part, up=True)
        return f"{kind} {part}"

    def member(self) -> str:
        host, group = self.random.choice(HOSTS), self.random.choice(ROUTED).group
        self.members ^= {(host, group)}
        joined = (host, group) in self.members
        for stream in ROUTED:
            if stream.group == group and stream.host != host:
                self._entitle(stream, {host})
        self.site.set_member(host, group, joined=joined)
        return f"host {host} {'joins' if joined else 'leaves'} {group}"

    def pause(self) -> str:
        stream = self.random.choice(sorted(self.paused) if len(self.paused) > 1 else ROUTED)
        self.paused ^= {stream}
        return f"{stream} {'stops' if stream in self.paused else 'goes on'}"

    def empty(self) -> str:
        node = self.random.choice(self.layout.network.nodes)
        self.site.empty(node)
        return node

    def request(self) -> str | None:
        """Create, change or delete a stream's multicast session. Other events go on while the answer is awaited."""
        stream = self.random.choice(ROUTED)
        if (stream in self.requests and not self.requests[stream][1].done()) or (sessions := self.sessions()) is None:
            return None
        named = self.random.sample([host for host in HOSTS if host != stream.host], self.random.randint(1, 3))
        receivers = {"receivers": [self.layout.hosts[host].name for host in named]}
        session = sessions.get(stream)
        body: dict[str, Any] | None = None
        if session is None or session["automatic"]:
            method, path = "POST", "/sessions"
            body = {"source": stream.source, "group": stream.group, "igmp": self.random.random() < 0.5}
            body |= receivers | self.random.choice(_SHAPES) | {"time_limit_s": _SEARCH_S}
        elif self.random.random() < 0.55:
            method, path = "DELETE", f"/sessions/{session['id']}"
            self.deleted.add(stream)
        else:
            method, path = "PATCH", f"/sessions/{session['id']}"
            body = receivers if self.random.random() < 0.4 else self.random.choice(_CHANGES)
        if body and "receivers" in body:
            self._entitle(stream, set(named))
        self.requests[stream] = method, self.site.request(method, path, body)
        return f"{method} {path} {body or stream}"

    def recable(self) -> str | None:
        """Swap the ends of two cables between switches, so that other switches become neighbours."""
        one, other = self.random.sample([link.id for link in self.layout.network.links], 2)
        near, far = {self.places[one], self.places[other]}, {self.places[reverse(one)], self.places[reverse(other)]}
        if len(near) < 2 or near & (far | self.parts("switch")):
            return None
        self.swaps.append((one, other))
        return self.swap(one, other)

    def move(self) -> str | None:
        """Let two hosts change places. Until the controller knows, each may rightly get what the other one did."""
        one, other = self.random.sample(HOSTS, 2)
        if {self.places[one], self.places[other]} & self.parts("switch"):
            return None
        self.moved |= {one, other}
        for stream, hosts in self.entitled.items():
            self._entitle(stream, hosts)
        return self.swap(one, other)

    def swap(self, one: LinkId | int, other: LinkId | int) -> str:
        if links := {link for plug in (one, other) if not isinstance(plug, int) for link in (plug, reverse(plug))}:
            self.unseen.pulled(links, {self.places[link] for link in links} & self.running())
        self.places[one], self.places[other] = self.places[other], self.places[one]
        self.site.swap(one, other)
        return f"{one} to {self.places[one]}, {other} to {self.places[other]}"

    def _entitle(self, stream: Stream, hosts: set[int]) -> None:
        self.entitled[stream] |= hosts | (self.moved if hosts & self.moved else set())
