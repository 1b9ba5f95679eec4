"""One fault in a network that is at rest, to check what its protection and its detours promise."""

from collections.abc import Callable
from typing import Any

from chaos_rig.events import Events
from chaos_rig.site import HOSTS, Stream, Violation, reverse
from chaos_rig.traffic import Traffic

_STEADY_S, _PROBE_S, _DRAIN_S = 0.5, 0.5, 0.4
_DETOUR_S, _SILENT_S = 0.05, 0.3
"""The longest pauses of a stream with a detour: when a port goes down, and when a link falls silent."""
_PLAN = ("id", "served", "flows", "relays", "protected", "uncovered", "links_without_detour", "links_on_detour")


def drill(events: Events, traffic: Traffic, wait: Callable[[float], None]) -> bool:
    """Fail a link or a switch, with the controller stopped unless only it can notice. The faults stay in `events`.

    Return False, and fail nothing, if the controller is still changing some plan.
    """
    before = events.sessions() or {}
    wait(_STEADY_S)
    sessions = events.sessions() or {}
    if _plans(before) != _plans(sessions):
        return False
    kind = events.random.choice(("link", "silent", "switch"))
    part = events.random.choice([*events.layout.network.nodes] if kind == "switch" else [*events.cables])
    if kind != "silent":
        events.fail("controller", "all")
    at_fault = traffic.sent.copy()
    events.note(f"drill: {kind} {events.fail(kind, part)}")
    wait((_SILENT_S if kind == "silent" else _DETOUR_S) + events.site.slack_s)
    after_pause = traffic.sent.copy()
    wait(_PROBE_S)
    end = traffic.sent.copy()
    wait(_DRAIN_S + events.site.slack_s)
    for stream, session in sessions.items():
        first = at_fault if session["protected"] else after_pause
        for host in HOSTS:
            lost = set(range(first[stream], end[stream])) - traffic.arrived[stream, host]
            if lost and _is_promised(session, events.layout.hosts[host].name, kind, part):
                raise Violation(f"not whole: {kind} {part} cost host {host} datagrams {sorted(lost)} of {session}")
    return True


def _plans(sessions: dict[Stream, Any]) -> list[object]:
    return [[session[key] for key in _PLAN] for session in sessions.values()]


def _is_promised(session: Any, receiver: str, kind: str, part: Any) -> bool:
    if receiver not in session["served"] or session["links_on_detour"]:
        return False
    if kind != "switch":
        return not {part, reverse(part)} & set(map(tuple, session["links_without_detour"]))
    return session["protected"] and not any(
        each["node"] == part and receiver in each["receivers"] for each in session["uncovered"]
    )
