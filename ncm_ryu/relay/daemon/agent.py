"""The relay's side of the control protocol. It does no I/O: it takes frames and the time, and returns frames."""

import logging
import secrets
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.control.channel import BadFrame, Reassembler, TooLarge, digest, sign
from ncm_ryu.relay.control.messages import ConfigMessage, Hello, Pong
from ncm_ryu.relay.wire import FEATURES, FORMATS
from topologies.errors import BadInput

_HELLO_S = 1.0
_FIRST_HELLO_S = 0.02
_STARTUP_HELLO_S = 0.2
_STARTUP_S = 5.0
_MAX_ECHOES = 128

_log = logging.getLogger(__name__)


class Agent:
    """Applies the controller's configuration messages to a coder, and produces the relay's hellos.

    The caller should call `hellos` again at `hello_due_s`.
    """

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
        self._startup_ends_s = now_s + _STARTUP_S
        self._counts = dict.fromkeys(("bad_control", "orders_accepted", "orders_stale", "orders_refused"), 0)
        self._last_refusal = ""

    def receive(self, frames: Iterable[bytes], now_s: float) -> list[tuple[int, bytes]]:
        """Process control frames, and return the answer to each link's last ping as (link, frame) pairs.

        Any other correctly signed configuration message makes a hello due, even a refused one.
        """
        pings = {}
        for frame in frames:
            try:
                message = self._reassembler.feed(frame)
            except BadFrame as error:
                # Anyone on the link can send these, so only the first is logged.
                if not self._counts["bad_control"]:
                    _log.warning("ignoring a frame: %s", error)
                self._counts["bad_control"] += 1
                continue
            if isinstance(message, ConfigMessage) and message.ping is not None and not message.challenge:
                pings[message.ping] = message.nonce
            elif isinstance(message, ConfigMessage):
                self.hello_due_s = now_s
                if message.nonce:
                    self._nonces.append(message.nonce)
                if message.challenge:
                    self._apply(message)
                    self._startup_ends_s = now_s
        return [(link, frame) for link, nonce in pings.items() for frame in sign(Pong(nonce), self._key)]

    def hellos(self, mtus: Sequence[int], now_s: float) -> list[tuple[int, bytes]]:
        """Return a hello for each link as (link, frame) pairs, and schedule the next ones."""
        self.hello_due_s = now_s + self._hello_interval_s(now_s)
        echoes = tuple(self._nonces)
        self._nonces.clear()
        counters = self._coder.counters()
        counters[0] |= self._counts
        segments = self._coder.segments()
        frames = []
        for link, mtu in enumerate(mtus):
            status = self._applied, self._challenge, counters, echoes
            hello = Hello(self._name, link, len(mtus), mtu, self._address, *status, FORMATS, segments, FEATURES)
            frames += [(link, frame) for frame in self._sign(hello)]
        return frames

    def _hello_interval_s(self, now_s: float) -> float:
        """Hellos are frequent at start-up, because the first may arrive before the switch has reported the port."""
        if now_s >= self._startup_ends_s:
            return _HELLO_S
        return min(max(_FIRST_HELLO_S, now_s - self._started_s), _STARTUP_HELLO_S)

    def _sign(self, hello: Hello) -> list[bytes]:
        """Sign a hello. While it is too large, leave out the higher half of its segments, and then of its counters."""
        try:
            return sign(hello, self._key)
        except TooLarge:
            if hello.segments:
                return self._sign(replace(hello, segments=hello.segments[: len(hello.segments) // 2]))
            if len(hello.counters) == 1:
                raise
            lower_half = sorted(hello.counters.items())[: len(hello.counters) // 2]
            return self._sign(replace(hello, counters=dict(lower_half)))

    def _apply(self, message: ConfigMessage) -> None:
        """Apply the message's recipes if its challenge is current and they are valid, and count the outcome."""
        if message.challenge != self._challenge:
            self._counts["orders_stale"] += 1
            return
        try:
            self._coder.apply(message.recipes)
        except (BadInput, MemoryError) as error:
            self._counts["orders_refused"] += 1
            reason = str(error) or "out of memory"
            if reason != self._last_refusal:
                _log.warning("refusing a configuration message: %s", reason)
            self._last_refusal = reason
            return
        self._counts["orders_accepted"] += 1
        self._applied = digest(message.recipes)
        self._challenge = secrets.token_hex(16)
        _log.info("applied %d recipes (%s)", len(message.recipes), self._applied)
