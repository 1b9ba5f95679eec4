"""The two messages of the in-band channel between a relay and the controller."""

from collections.abc import Mapping
from dataclasses import dataclass

from ncm_ryu.relay.recipes import Recipe


@dataclass(frozen=True, slots=True)
class Hello:
    """Sent on each of a relay's links every second, and at once in answer to a `ConfigMessage`.

    `address` is the IPv4 address that a relay on an end host offers applications; it is None
    beside a switch. `applied` is the digest of the recipes in force. `challenge` is random, and
    changes with each accepted order. `counters` holds, by multicast session, what the relay counted.
    `echoes` repeats the nonces of the orders that came since the last hello.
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


@dataclass(frozen=True, slots=True)
class ConfigMessage:
    """All of a relay's recipes. It must quote the current challenge, so it cannot be replayed.

    With an empty challenge it is void, and only asks for a hello. That hello echoes `nonce`.
    """

    challenge: str
    recipes: tuple[Recipe, ...]
    nonce: str = ""
