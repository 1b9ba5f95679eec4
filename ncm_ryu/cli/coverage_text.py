"""The switches and relays that a protected stream could not lose, as the commands print them for a person."""

from collections.abc import Iterable, Mapping
from typing import Any

from topologies.wording import listed

_MOST_LINES = 12


def coverage_lines(uncovered: Iterable[Mapping[str, Any]], everything: bool = False) -> list[str]:
    """Describe the JSON list `uncovered`. The stream's ends are never covered, and are only mentioned."""
    on_the_way = [each for each in uncovered if not each["at_end"]]
    if not on_the_way:
        return ["It also survives the loss of any one switch or relay, except at the source or the receiver itself."]
    lines = [
        f"  {'switch' if each['kind'] == 'switch' else 'the relay of'} {each['node']}, "
        f"for {listed(each['receivers'], len(each['receivers']) if everything else 5)}"
        for each in on_the_way
    ]
    if len(lines) > _MOST_LINES and not everything:
        lines[_MOST_LINES:] = [f"  … and {len(lines) - _MOST_LINES} more; --json lists all"]
    return ["Besides the switches and relays at its ends, it does not survive the loss of:", *lines]
