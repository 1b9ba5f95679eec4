"""The fuzz target for control messages: parses an input, applies it through a real agent, and codes some frames."""

import hmac
import json
import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address
from typing import Any

from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.control.channel import BadFrame, Reassembler, digest, sign
from ncm_ryu.relay.control.codec import dump_message
from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from ncm_ryu.relay.daemon.agent import Agent
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Stream

_KEY = b"k" * 32
_SOURCE, _GROUP = "10.0.0.1", "239.1.2.3"
_SOURCE6, _GROUP6 = "fd00::1", "ff3e::8001:203"
_RECIPES = (
    Encode(1, 1, _SOURCE, _GROUP, (Lane(10, (Stream(1, (1, 0)), Stream(2, (0, 1), 1))), Lane(5, (Stream(4, (1,)),)))),
    Mix(1, 1, 3, ((1, 1), (2, 7)), 20, 10, in_order=True, early_ms=8),
    Decode(1, _SOURCE, _GROUP, 50, 10),
    Encode(2, 1, _SOURCE6, _GROUP6, (Lane(10, (Stream(1, (1,)),)),), format=2, mtu=576),
    Decode(2, _SOURCE6, _GROUP6, 50, 10, inputs=((1, 1), (2, 1))),
)
_MESSAGES = (
    dump_message(ConfigMessage("CHALLENGE", _RECIPES, "nonce", ping=1)),
    dump_message(Hello("h1", 0, 2, 1500, _SOURCE, "digest", "challenge", {1: {"mixed": 5}}, ("nonce",))),
)
_LIMITS = (1, 2, 16, 28, 64, 128, 256, 512, 576, 2000, 60_000, 2**16, 10**6, 2**31, 2**32, 2**63, 2**64)
_VALUES: tuple[object, ...] = (
    *(limit + step for limit in _LIMITS for step in (-1, 0, 1)),
    *(-1, 10**400, -0.0, 0.5, 1e-6, 5e-324, 1e308, float("inf"), float("-inf"), float("nan")),
    *(None, True, "", "1", "\0", "\ud800", "x" * 5000, "mix", "encode", "decode", "hello", "order", "pong"),
    *("224.0.0.0", "0.0.0.0", "1.2.3", "010.0.0.1", "::1", "ff02::1", "FF3E::1", "fe80::1%eth0", "::ffff:1.2.3.4"),
    *([], [[]], {}, {"type": "mix"}),
)
_LENGTHS = (0, 1, 2, 3, 15, 16, 17, 63, 64, 65, 127, 128, 129, 511, 512, 513)
_MAX_TEXT_BYTES, _MAX_EDIT_BYTES = 30_000, 16  # Keep an input quick.

totals: Counter[str] = Counter()


def seeds() -> Iterator[bytes]:
    """Yield the valid messages, and the configuration message with each of its lists at each length near a limit."""
    yield from (b"\x02" + text for text in _MESSAGES)
    for place, (parent, key) in enumerate(_places(json.loads(_MESSAGES[0]))):
        if isinstance(parent[key], list):
            yield from (bytes([4, 0, place, 2, choice]) for choice in range(len(_LENGTHS)))


def check(data: bytes) -> None:
    """Run one input, and raise if the relay misbehaves. The first byte selects what the others mean; see `_frames`."""
    reassembler = Reassembler(_KEY)
    for frame in _frames(data[0] % 8 if data else 0, data[1:]):
        try:
            message = reassembler.feed(frame)
        except BadFrame:
            totals["bad_control"] += 1
            continue
        if isinstance(message, Hello):
            _check_hello(message)
        elif isinstance(message, ConfigMessage):
            _check_config(message)


def _check_hello(hello: Hello) -> None:
    """Check that a hello which the parser accepted is safe to use in logs, metrics and rules."""
    totals["hellos"] += 1
    "".join([hello.name, *(name for counts in hello.counters.values() for name in counts)]).encode()
    assert all(float(count) >= 0 for counts in hello.counters.values() for count in counts.values())
    assert 0 <= hello.link < hello.links and hello.mtu >= 0
    assert hello.address is None or str(IPv4Address(hello.address)) == hello.address


def _check_config(config: ConfigMessage) -> None:
    """Send the message to a busy relay, with the right challenge unless the input has changed that field."""
    coder = Coder(links=2)
    coder.apply(_RECIPES)
    _exercise(coder, 0, 1)
    agent = Agent("r", None, _KEY, coder, 0)
    before = _hello(agent)
    challenge = config.challenge.replace("CHALLENGE", before.challenge, 1)
    agent.receive(sign(replace(config, challenge=challenge), _KEY), 0)
    after = _hello(agent)
    totals.update({name: after.counters[0][name] for name in ("orders_accepted", "orders_refused")})
    if after.counters[0]["orders_accepted"]:
        assert after.applied == digest(config.recipes)
        _exercise(coder, 1, 3)
    else:
        assert (after.applied, after.challenge) == (before.applied, before.challenge)
        assert after.counters[1] == before.counters[1]


def _hello(agent: Agent) -> Hello:
    *_, hello = map(Reassembler(_KEY).feed, (frame for _, frame in agent.hellos([1500], 0)))
    assert isinstance(hello, Hello)
    return hello


def _frames(layer: int, data: bytes) -> list[bytes]:
    """Turn an input into control frames.

    By `layer`, the input is: 0, a raw frame; 1, a compressed message; 2, JSON text; 3, a script of edits to a valid
    hello; 4 or more, a script of edits to a valid configuration message.
    """
    if layer == 0:
        return [data, _signed(data)]
    if layer > 1:
        text = data if layer == 2 else _edited(_MESSAGES[layer == 3], iter(data[:_MAX_EDIT_BYTES]))
        data = zlib.compress(text, 1)
    chunks = [data[start : start + 1000] for start in range(0, len(data), 1000)]
    return [_signed(struct.pack("!BxH8xHH", 1, len(c), index, len(chunks)) + c) for index, c in enumerate(chunks)]


def _signed(part: bytes) -> bytes:
    return bytes(12) + b"\x88\xb6" + part + hmac.digest(_KEY, part, "sha256")


def _edited(text: bytes, script: Iterator[int]) -> bytes:
    """Apply edits to a JSON message. Each four bytes of the script replace a value, remove it, or resize a list."""
    for high, low, action, choice in zip(script, script, script, script, strict=False):
        message = json.loads(text)
        if len(text) > _MAX_TEXT_BYTES or not (places := list(_places(message))):
            break
        parent, key = places[(high << 8 | low) % len(places)]
        value = parent[key]
        if action % 8 == 0:
            del parent[key]
        elif action % 8 > 1 and value and isinstance(value, list) and len(str(value)) < 1000:
            parent[key] = [_variant(value[n % len(value)], n) for n in range(_LENGTHS[choice % len(_LENGTHS)])]
        else:
            parent[key] = _VALUES[choice % len(_VALUES)]
        text = json.dumps(message).encode()
    return text


def _variant(item: Any, number: int) -> Any:
    """Return a list item for position `number`. It makes a mixer's inputs differ, as duplicates are refused anyway."""
    return [number + 4, *item[1:]] if isinstance(item, list) and number > 1 else item


def _places(node: Any) -> Iterator[tuple[Any, Any]]:
    """Yield (container, key) for every value in a JSON document."""
    if not isinstance(node, dict | list):
        return
    keys = node if isinstance(node, dict) else range(len(node))
    for key in keys:
        yield node, key
        yield from _places(node[key])


def _exercise(coder: Coder, now_s: float, packets: int) -> None:
    """Feed the coder some packets, and then a bounded number of the frames that it sends."""
    addresses = IPv4Address(_SOURCE).packed + IPv4Address(_GROUP).packed
    frames = [
        bytes(12) + struct.pack("!HBxH5xB2x", 0x0800, 0x45, size, 17) + addresses + bytes(size - 20)
        for size in (100, 28, 2000)[:packets]
    ]
    addresses = IPv6Address(_SOURCE6).packed + IPv6Address(_GROUP6).packed
    frames.append(bytes(12) + struct.pack("!HB3xHBx", 0x86DD, 0x60, 8, 17) + addresses + bytes(8))
    for index in range(8 * (packets + 1)):
        if index < len(frames):
            sent = coder.feed(frames[index], now_s)
        else:
            now_s += 0.02
            sent = coder.tick(now_s)
        frames += [frame for _, frame in sent]
    assert coder.counters()[0]["malformed"] == 0
