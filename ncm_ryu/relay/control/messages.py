"""The messages that a relay and the controller exchange in band, through the switches."""

from collections.abc import Mapping
from dataclasses import dataclass

from ncm_ryu.relay.recipes import Recipe, SegmentCounts


@dataclass(frozen=True, slots=True)
class Hello:
    """A relay's status report, sent on each of its links every second and in reply to a `ConfigMessage`.

    `address` is the IPv4 address that a relay on an end host offers applications; it is None beside a switch.
    `applied` is the digest of the recipes in force. `challenge` is a random string that changes with each accepted
    configuration. `counters` holds the relay's counters by multicast session. `echoes` repeats the nonces of the
    configuration messages that arrived since the last hello.
    """

    name: str
    link: int
    links: int
    mtu: int
    address: str | None
    applied: str
    challenge: str
    counters: Mapping[int, Mapping[str, int]]
    echoes: tuple[str, ...] = ()
    formats: tuple[int, ...] = (1,)
    """The formats of coded frames that the relay knows. With 2, it also knows every kind of recipe."""
    segments: tuple[SegmentCounts, ...] = ()
    features: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class ConfigMessage:
    """The controller's configuration message, which replaces all of a relay's recipes.

    The relay accepts it only if `challenge` is that of its latest hello, so a recorded message cannot be replayed.
    With an empty challenge it changes nothing and only asks for a hello, which echoes `nonce`. If it also names
    one of the relay's links in `ping`, the answer is only a `Pong` on that link.
    """

    challenge: str
    recipes: tuple[Recipe, ...]
    nonce: str = ""
    ping: int | None = None


@dataclass(frozen=True, slots=True)
class Pong:
    """A relay's answer to a ping, with its nonce. Unlike a hello, it costs the same however much the relay does."""

    nonce: str


Message = Hello | ConfigMessage | Pong
