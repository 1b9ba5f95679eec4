"""Formats the answer of `GET /groups/GROUP` for `ncm sessions why`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from topologies.wording import listed

_HOSTS_NAMED = 8
_SILENT_ON_SOURCE = ("no_path", "no_relay")
"""The reasons for these causes name neither the source nor its multicast session."""


def group_lines(group: dict[str, Any]) -> Iterator[str]:
    """Yield the summary, a line for each sender, and each reason once, under the hosts that it holds for."""
    yield group["summary"]
    yield from map(_sender, group["senders"])
    hosts: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for verdict in sorted(group["hosts"], key=lambda each: (each["cause"] == "no_join", each["receiving"])):
        is_ambiguous = len(group["senders"]) > 1 and verdict["cause"] in _SILENT_ON_SOURCE
        source = f" The source is {verdict['source']}." if is_ambiguous else ""
        hosts[verdict["reason"] + source][verdict["host"]] = None
    for reason, names in hosts.items():
        yield f"{'Host' if len(names) == 1 else 'Each of'} {listed(list(names), _HOSTS_NAMED)}:"
        yield f"  {reason}"


def _sender(sender: dict[str, Any]) -> str:
    activity = f"sends {sender['measured_mbps']:.3g} Mbit/s" if sender["sending"] else "is silent"
    kind = "automatic multicast session" if sender["automatic"] else "multicast session"
    session = f"{kind} {sender['session']}" if sender["session"] else "no multicast session"
    return f"  {sender['source']} {activity}, and has {session}."
