"""Learns relays from their hellos, and brings each to its desired recipes."""

import asyncio
import contextlib
import logging
import math
import secrets
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ncm_ryu.controller.devices.desired import DesiredState
from ncm_ryu.controller.model.answers import Answers
from ncm_ryu.controller.model.channel import Emit
from ncm_ryu.controller.model.deployment import JITTER_MS, Recipes
from ncm_ryu.controller.model.errors import DeviceError
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Relay, Topology
from ncm_ryu.relay.control.channel import BadFrame, Reassembler, digest, sign
from ncm_ryu.relay.control.messages import ConfigMessage, Hello, Pong
from ncm_ryu.relay.recipes import Decode, Encode, Mix, Recipe, Recover
from ncm_ryu.relay.wire import EARLY_PARTS, PINGS

log = logging.getLogger(__name__)

CONFIRM_S = 3.0
_RESEND_S = 0.25
_QUIET_S = 1.25
_MISSES = 5
_FRESH_S = 5.0
_PING_BYTES, _HELLO_BYTES = 140, 600
_SESSIONS_PER_ANSWER = 8
_RECIPE_S = 0.0002
_STAMP = "at "
"""A ping's nonce is this, and the time at which it was sent."""


class _Sent(NamedTuple):
    challenge: str
    digest: str
    at_s: float


class _Nonce(NamedTuple):
    text: str
    expires_s: float
    resend_s: float


def _offer(hello: Hello) -> object:
    return hello.address, hello.mtu, hello.formats, hello.features


def _sent_s(nonces: Iterable[str]) -> float | None:
    """Return when the last ping among these nonces was sent."""
    with contextlib.suppress(ValueError):
        return max(float(nonce.removeprefix(_STAMP)) for nonce in nonces if nonce.startswith(_STAMP))
    return None


@lru_cache(maxsize=8)
def _ping(now_s: float, link: int, key: bytes) -> bytes:
    """The relays whose heartbeats are due together get the same frame."""
    return sign(ConfigMessage("", (), f"{_STAMP}{now_s:.4f}", ping=link), key)[0]


def _in_format_1(recipes: Iterable[Recipe]) -> Iterator[Recipe]:
    for recipe in recipes:
        if isinstance(recipe, Mix):
            yield replace(recipe, in_order=False)
        elif isinstance(recipe, Decode):
            yield replace(recipe, inputs=())
        elif isinstance(recipe, Encode) and recipe.format == 1:
            yield recipe


class Relays:
    """The controller's end of the in-band control channel to every relay."""

    def __init__(self, topology: Topology, key: bytes, emit: Emit) -> None:
        self._topology, self._key, self._emit = topology, key, emit
        self._desired = DesiredState[str, Recipe]()
        self._digests: dict[str, str] = {}
        self._inbox = Reassembler(key)
        self._silence: dict[Port, tuple[float, int]] = {}
        self._sent: dict[str, _Sent] = {}
        self._nonces: dict[Port, _Nonce] = {}
        self._answered: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._warned: set[Port] = set()
        self._places: dict[Port, tuple[str, int]] = {}
        """The relay that was last at each port, and which of its links that was."""
        self._started: dict[Port, tuple[str, float]] = {}
        """The first challenge of the relay process at each port, and when that was heard."""
        self._answers: defaultdict[Port, Answers] = defaultdict(Answers)

    def set_desired(self, owner: Hashable, recipes: Recipes) -> set[str]:
        """Replace all of the owner's recipes. Returns the relays where that changes something."""
        changed = self._desired.replace(owner, recipes)
        for name in changed:
            self._digests.pop(name, None)
        return changed

    async def confirm(self, name: str) -> None:
        """Raises DeviceError unless the relay reports the desired recipes in time."""
        loop = asyncio.get_running_loop()
        deadline_s = loop.time() + CONFIRM_S
        while not self._in_step(name):
            if not self._alive(name):
                raise DeviceError("it is not running")
            if loop.time() >= deadline_s:
                raise DeviceError(f"it did not confirm its recipes in {CONFIRM_S:g} s")
            self._configure(name, loop.time())
            self._answered[name].clear()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._answered[name].wait(), _RESEND_S)

    async def reconcile(self, name: str) -> None:
        """Reconcile one relay if it answers; otherwise that happens when it is back."""
        try:
            await self.confirm(name)
        except DeviceError as error:
            log.debug("relay %s is left for later: %s", name, error)

    def heard(self, port: Port, frame: bytes, now_s: float) -> bool:
        """Take a control frame. False unless it was signed with our key."""
        try:
            message = self._inbox.feed(frame)
        except BadFrame as error:
            if port not in self._warned:
                self._warned.add(port)
                log.warning("ignoring a relay at %s: %s", self._topology.label(port), error)
            return False
        if isinstance(message, Hello) and self._topology.is_up(port):
            self._hello(port, message, now_s)
        elif isinstance(message, Pong) and port in self._places:
            self._answers[port].add(_sent_s([message.nonce]), now_s)
        return True

    def heartbeat(self, port: Port, now_s: float) -> bytes:
        """Return a ping. A relay of an older release takes it for a request for a hello."""
        return _ping(now_s, self._places[port][1], self._key)

    def answers(self, port: Port) -> Answers:
        return self._answers[port]

    def give_up(self, port: Port, now_s: float) -> None:
        """Take the relay's link at this port for dead. It is back with its next hello."""
        name, link = self._places[port]
        if self._topology.relays[name].ports.get(link) == port:
            del self._topology.relays[name].ports[link]
            self._topology.changed("relay %s is silent at %s", name, self._topology.label(port))
            self._answered[name].set()  # A change that waits for it fails now, and makes way for the repair.

    def has_spare_link(self, port: Port) -> bool:
        return self._hello_at(port).links > 1

    def answer_bytes(self, port: Port) -> int:
        return _PING_BYTES if PINGS in self._hello_at(port).features else _HELLO_BYTES * self.answer_cost(port)

    def answer_cost(self, port: Port) -> int:
        """How much work a ping is for this relay. An older one answers with the counters of all its sessions."""
        hello = self._hello_at(port)
        return 1 if PINGS in hello.features else 1 + len(hello.counters) // _SESSIONS_PER_ANSWER

    def busy_s(self, port: Port) -> float:
        """How long the relay may take to apply its recipes, during which it answers nothing."""
        return _RECIPE_S * len(self._desired.at(self._places[port][0]))

    def _hello_at(self, port: Port) -> Hello:
        return self._topology.relays[self._places[port][0]].hello

    def _hello(self, port: Port, hello: Hello, now_s: float) -> None:
        relay = self._topology.relays.get(hello.name) or Relay(hello)
        place = relay.ports.get(hello.link)
        moved = place != port or _offer(hello) != _offer(relay.hello)
        is_unconfigured = not hello.counters.get(0, {}).get("orders_accepted", 1)
        if is_unconfigured and hello.challenge not in self._started.get(port, ()):
            self._started[port] = hello.challenge, now_s
        if moved and (self._could_repeat(hello.name, [port], now_s) or not self._is_fresh(port, hello, now_s)):
            return
        if place not in (None, port):
            if port not in self._warned:
                self._warned.add(port)
                log.warning("two relays call themselves %r; give each its own --name", hello.name)
            return
        self._topology.relays[hello.name] = relay
        relay.hello, relay.ports[hello.link] = hello, port
        self._silence[port], self._places[port] = (now_s + _QUIET_S, 0), (hello.name, hello.link)
        self._answers[port].add(_sent_s(hello.echoes), now_s)
        if moved:
            self._digests.pop(hello.name, None)
            self._warned.discard(port)
            for other in self._topology.relays.values():
                if other is not relay:
                    other.ports = {link: at for link, at in other.ports.items() if at != port}
            self._topology.changed("relay %s is at %s", hello.name, self._topology.label(port))
        if not self._in_step(hello.name):
            self._configure(hello.name, now_s)
        self._answered[hello.name].set()

    def _is_fresh(self, port: Port, hello: Hello, now_s: float) -> bool:
        """Whether the hello echoes the nonce sent out of this port, which a replayed one cannot. If not, send one."""
        nonce = self._nonces.pop(port, None)
        if nonce is None or nonce.expires_s <= now_s:
            nonce = _Nonce(secrets.token_hex(16), now_s + _FRESH_S, now_s)
        if nonce.text in hello.echoes:
            return True
        if nonce.resend_s <= now_s:
            nonce = nonce._replace(resend_s=now_s + _RESEND_S / 2)
            self._emit((port, frame) for frame in sign(ConfigMessage("", (), nonce.text), self._key))
        self._nonces[port] = nonce
        return False

    def tick(self, now_s: float) -> None:
        """Ask a quiet relay for a hello with an empty message, to tell a lost hello from a dead relay."""
        self._nonces = {port: nonce for port, nonce in self._nonces.items() if nonce.expires_s > now_s}
        for relay in self._topology.relays.values():
            for port in list(relay.ports.values()):
                due_s, misses = self._silence[port]
                if due_s > now_s:
                    continue
                if misses >= _MISSES:
                    self.give_up(port, now_s)
                else:
                    self._silence[port] = now_s + _RESEND_S, misses + 1
                    self._emit((port, frame) for frame in sign(ConfigMessage("", ()), self._key))

    def _alive(self, name: str) -> bool:
        return name in self._topology.relays and bool(self._topology.relays[name].ports)

    def _recipes(self, name: str) -> tuple[Recipe, ...]:
        """A relay that has been replaced by one of an older release gets what it can confirm, until it is replanned."""
        recipes, hello = tuple(self._desired.at(name)), self._topology.relays[name].hello
        if EARLY_PARTS not in hello.features:
            recipes = tuple(replace(each, early_ms=0.0) if isinstance(each, Mix) else each for each in recipes)
        return recipes if 2 in hello.formats else tuple(_in_format_1(recipes))

    def _digest(self, name: str) -> str:
        if name not in self._digests:
            self._digests[name] = digest(self._recipes(name))
        return self._digests[name]

    def _in_step(self, name: str) -> bool:
        """Whether the relay reports the desired recipes, and no message that could change them is on its way."""
        if not self._alive(name):
            return False
        hello = self._topology.relays[name].hello
        in_flight = name in self._sent and self._sent[name].challenge == hello.challenge
        return hello.applied == self._digest(name) and not in_flight

    def _could_repeat(self, name: str, ports: Iterable[Port], now_s: float) -> bool:
        """Whether frames may still come of datagrams that the relay delivered before it was restarted.

        A decoder's own timeout is not enough, since that is cut short while a repair is installed.
        """
        started_s = max((self._started[port][1] for port in ports if port in self._started), default=-math.inf)
        recipes = self._desired.at(name)
        holds_ms = [each.hold_ms for each in recipes if isinstance(each, Decode)]
        recoveries_ms = (each.recovery_ms for each in recipes if isinstance(each, Recover))
        return bool(holds_ms) and now_s < started_s + (max(*holds_ms, *recoveries_ms, 0.0) + JITTER_MS) / 1000

    def _configure(self, name: str, now_s: float) -> None:
        relay, last = self._topology.relays[name], self._sent.get(name)
        if self._could_repeat(name, relay.ports.values(), now_s):
            return
        sent = _Sent(relay.hello.challenge, self._digest(name), now_s)
        if last is None or last[:2] != sent[:2] or now_s - last.at_s >= _RESEND_S / 2:
            self._sent[name] = sent
            frames = sign(ConfigMessage(relay.hello.challenge, self._recipes(name)), self._key)
            self._emit((port, frame) for port in relay.ports.values() for frame in frames)
