"""Reads the keywords of Mininet's `addLink`, as `TCLink` takes them, with ours for cost and one-way links."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from topologies import BadInput

DEFAULT_MBPS = 1000.0
"""The capacity that the controller is told of for a link with no `bw`. Such a link is not limited."""

_TIME = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([a-z]*)\s*")
_MS_PER_UNIT = {
    **dict.fromkeys(("", "us", "usec", "usecs"), 0.001),
    **dict.fromkeys(("ms", "msec", "msecs"), 1.0),
    **dict.fromkeys(("s", "sec", "secs"), 1000.0),
}
_LONGEST_MS = 60_000.0


@dataclass(frozen=True)
class LinkOptions:
    """One direction of a link. `mbps` is None if its rate is not limited, and `loss` is a fraction.

    A direction that is not `usable` carries the controller's probes, but no stream is planned over it.
    """

    mbps: float | None = None
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    queue_frames: int | None = None
    cost: float = 1.0
    usable: bool = True
    loss_burst: float | None = None
    mtu: int | None = None

    @property
    def delays_or_drops(self) -> bool:
        """Whether this direction needs `netem` or the delay line."""
        return bool(self.delay_ms or self.jitter_ms or self.loss)

    def changed(self, params: Mapping[str, Any]) -> "LinkOptions":
        """Return these options with the keywords in `params` applied. None stands for a keyword's default."""
        changes: dict[str, Any] = {
            field: getattr(LinkOptions, field) if params[keyword] is None else read(keyword, params[keyword])
            for keyword, (field, read) in KEYWORDS.items()
            if keyword in params
        }
        options = replace(self, **changes)
        if options.loss_burst and options.loss_burst / (options.loss_burst + 1) < options.loss < 1:
            raise BadInput(f"a link cannot lose {options.loss:.0%} in bursts as short as {options.loss_burst:g} frames")
        return options


def read_link_options(params: Mapping[str, Any]) -> tuple[LinkOptions, LinkOptions]:
    """Return the directions from a link's first node to its second, and back.

    `params1` and `params2` hold the keywords that differ for frames that leave the first or the second node.
    """
    both = LinkOptions().changed(params)
    forward, backward = (both.changed(params.get(name) or {}) for name in ("params1", "params2"))
    return forward, replace(backward, usable=not params.get("oneway"))


def _number(keyword: str, value: object, meaning: str, most: float, least: float = 0) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise BadInput(f"a link's {keyword} must be {meaning}, not {value!r}")
    return float(value)


def _mbps(keyword: str, value: object) -> float | None:
    """As for `TCLink`, a rate of 0 means no limit."""
    return _number(keyword, value, "a number of Mbit/s from 0 to 1,000,000", 1e6) or None


def _milliseconds(keyword: str, value: object) -> float:
    """Read a time as `tc` does, for which a bare number is in microseconds."""
    found = _TIME.fullmatch(str(value).lower())
    ms = float(found[1]) * _MS_PER_UNIT.get(found[2], math.inf) if found else math.inf
    if not ms <= _LONGEST_MS:
        raise BadInput(f"a link's {keyword} must be a time of up to 60 s, such as '5ms', not {value!r}")
    return ms


def _loss(keyword: str, value: object) -> float:
    return _number(keyword, value, "a percentage from 0 to 100", 100) / 100


def _frames(keyword: str, value: object) -> int | None:
    return round(_number(keyword, value, "a number of packets from 0 to 10,000,000", 1e7)) or None


def _cost(keyword: str, value: object) -> float:
    return _number(keyword, value, "a number from 0 to 1e12", 1e12)


def _burst(keyword: str, value: object) -> float:
    return _number(keyword, value, "a number of frames from 1 to 10,000", 1e4, least=1)


def _mtu(keyword: str, value: object) -> int:
    return round(_number(keyword, value, "a number of bytes from 1,500 to 9,000", 9000, least=1500))


KEYWORDS = {
    "bw": ("mbps", _mbps),
    "delay": ("delay_ms", _milliseconds),
    "jitter": ("jitter_ms", _milliseconds),
    "loss": ("loss", _loss),
    "max_queue_size": ("queue_frames", _frames),
    "cost": ("cost", _cost),
    "loss_burst": ("loss_burst", _burst),
    "mtu": ("mtu", _mtu),
}
"""For each keyword, the field that it sets and the function that reads its value."""
