"""The relay's side of the control channel. It takes the time as an argument and returns frames."""

import logging
import secrets
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.control.channel import BadFrame, Reassembler, TooLarge, digest, sign
from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from topologies.errors import BadInput

_HELLO_S = 1.0
_FIRST_HELLO_S = 0.02
_EAGER_HELLO_S = 0.2
_EAGER_FOR_S = 5.0
_MAX_ECHOES = 128

_log = logging.getLogger(__name__)


class Agent:
    """Obeys orders and says hello. `hello_due_s` is when `hellos` should next be called."""

    def __init__(self, name: str, address: str | None, key: bytes, coder: Coder, now_s: float) -> None:
        self.hello_due_s = now_s
        self._name = name
        self._address = address
        self._key = key
        self._coder = coder
        self._reassembler = Reassembler(key)
        self._applied = digest(())
        self._challenge = secrets.token_hex(16)
        self._nonces: deque[str] = deque(maxlen=_MAX_ECHOES)
        self._started_s = now_s
        self._eager_until_s = now_s + _EAGER_FOR_S
        self._counts = dict.fromkeys(("bad_control", "orders_accepted", "orders_stale", "orders_refused"), 0)
        self._complaint = ""

    def receive(self, frames: Iterable[bytes], now_s: float) -> None:
        """Take control frames. An authentic order makes a hello due at once, whatever becomes of it."""
        for frame in frames:
            try:
                message = self._reassembler.feed(frame)
            except BadFrame as error:
                # Anyone on the link can send these, so only the first is logged.
                if not self._counts["bad_control"]:
                    _log.warning("ignoring a frame: %s", error)
                self._counts["bad_control"] += 1
                continue
            if isinstance(message, ConfigMessage):
                self.hello_due_s = now_s
                if message.nonce:
                    self._nonces.append(message.nonce)
                if message.challenge:
                    self._obey(message)
                    self._eager_until_s = now_s

    def hellos(self, mtus: Sequence[int], now_s: float) -> list[tuple[int, bytes]]:
        """A hello for each link, as (link, frame) pairs."""
        # The first hellos may come before the switch has reported the port, so they follow each other closely.
        eager_s = min(max(_FIRST_HELLO_S, now_s - self._started_s), _EAGER_HELLO_S)
        self.hello_due_s = now_s + (eager_s if now_s < self._eager_until_s else _HELLO_S)
        echoes = tuple(self._nonces)
        self._nonces.clear()
        counters = self._coder.counters()
        counters[0] |= self._counts
        hellos = (
            Hello(self._name, link, len(mtus), mtu, self._address, self._applied, self._challenge, counters, echoes)
            for link, mtu in enumerate(mtus)
        )
        return [(hello.link, frame) for hello in hellos for frame in self._sign(hello)]

    def _sign(self, hello: Hello) -> list[bytes]:
        """Counters grow with the traffic, so an order that fitted does not mean that its hello will."""
        try:
            return sign(hello, self._key)
        except TooLarge:
            if len(hello.counters) == 1:
                raise
            return self._sign(replace(hello, counters=dict(sorted(hello.counters.items())[: len(hello.counters) // 2])))

    def _obey(self, order: ConfigMessage) -> None:
        if order.challenge != self._challenge:
            self._counts["orders_stale"] += 1
            return
        try:
            self._coder.apply(order.recipes)
        except (BadInput, MemoryError) as error:
            self._counts["orders_refused"] += 1
            complaint = str(error) or "out of memory"
            if complaint != self._complaint:
                _log.warning("refusing an order: %s", complaint)
            self._complaint = complaint
            return
        self._counts["orders_accepted"] += 1
        self._applied = digest(order.recipes)
        self._challenge = secrets.token_hex(16)
        _log.info("following %d recipes (%s)", len(order.recipes), self._applied)
