import hmac
import random
import stat
import struct
import tracemalloc
import zlib
from dataclasses import replace

import pytest

from ncm_ryu.relay.control import keys
from ncm_ryu.relay.control.channel import BadFrame, Reassembler, digest, sign
from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Stream
from topologies.errors import BadInput

KEY = b"k" * 32
RECIPES = (
    Encode(1, 2, "10.0.0.1", "239.1.1.1", (Lane(10, (Stream(1, (1, 0)), Stream(2, (0, 1), 1))),)),
    Mix(1, 2, 3, ((1, 1), (2, 7)), 20, 10),
    Decode(1, "10.0.0.1", "239.1.1.1", 50, 2.5),
)
HELLO = Hello("h1", 0, 2, 1500, "10.0.0.1", digest(()), "abc", {0: {"malformed": 1}, 7: {"mixed": 2**40}})


def large_config(challenge="c"):
    rng = random.Random(0)
    mixes = (Mix(rng.randrange(1, 65536), 1, n, ((1, 1), (2, 1)), rng.random(), 10) for n in range(300))
    return ConfigMessage(challenge, tuple(mixes))


def forged(body, message_id=b"12345678", index=0, count=1):
    """A frame built from the manual's layout."""
    signed = struct.pack("!BxH8sHH", 1, len(body), message_id, index, count) + body
    return bytes(12) + b"\x88\xb6" + signed + hmac.digest(KEY, signed, "sha256")


@pytest.mark.parametrize(
    "message", [HELLO, replace(HELLO, address=None), ConfigMessage("c", RECIPES), ConfigMessage("", ())]
)
def test_a_message_survives_the_wire_and_padding(message):
    (frame,) = sign(message, KEY)
    assert Reassembler(KEY).feed(frame + bytes(9)) == message


def test_chunks_of_two_messages_may_interleave_in_any_order():
    configs = [large_config("a"), large_config("b")]
    frames = [frame for config in configs for frame in sign(config, KEY)]
    assert len(frames) > 4
    assert max(map(len, frames)) == 1400
    random.Random(1).shuffle(frames)
    messages = filter(None, map(Reassembler(KEY).feed, frames))
    assert sorted(messages, key=lambda config: config.challenge) == configs


def test_another_key_is_refused():
    with pytest.raises(BadFrame, match="another key"):
        Reassembler(b"x" * 32).feed(sign(HELLO, KEY)[0])


def test_any_changed_or_missing_byte_is_refused():
    (frame,) = sign(HELLO, KEY)
    for at in range(12, len(frame)):
        for bad in (frame[:at], frame[:at] + bytes([frame[at] ^ 1]) + frame[at + 1 :]):
            with pytest.raises(BadFrame):
                Reassembler(KEY).feed(bad)


@pytest.mark.parametrize(
    "text", [b"", b"[]", b'{"type":"x"}', b'{"type":"order","challenge":1,"recipes":[]}', b"[" * 100_000]
)
def test_authentic_nonsense_is_refused(text):
    with pytest.raises(BadFrame, match="malformed control message"):
        Reassembler(KEY).feed(forged(zlib.compress(text)))


def test_a_zlib_bomb_is_refused_before_it_is_unpacked():
    body = zlib.compress(b" " * 50_000_000)
    chunks = [body[start : start + 1000] for start in range(0, len(body), 1000)]
    reassembler = Reassembler(KEY)
    tracemalloc.start()
    try:
        with pytest.raises(BadFrame, match="too large"):
            for index, chunk in enumerate(chunks):
                reassembler.feed(forged(chunk, index=index, count=len(chunks)))
        assert tracemalloc.get_traced_memory()[1] < 25_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "message",
    [
        replace(HELLO, name="\ud800"),
        replace(HELLO, link=-1),
        replace(HELLO, link=2),
        replace(HELLO, links=2**64),
        replace(HELLO, mtu=-1),
        replace(HELLO, mtu=10**400),
        replace(HELLO, address="host"),
        replace(HELLO, counters={1: {"mixed": 10**400}}),
        replace(HELLO, counters={1: {"mixed": -1}}),
        replace(HELLO, counters={1: {"\ud800": 1}}),
        replace(HELLO, counters={2**16: {}}),
        replace(HELLO, challenge="c" * 257),
        ConfigMessage("", (), "n" * 257),
    ],
)
def test_an_authentic_message_with_a_field_out_of_range_is_refused(message):
    with pytest.raises(BadFrame, match="malformed control message"):
        Reassembler(KEY).feed(*sign(message, KEY))


def test_the_oldest_unfinished_message_is_forgotten():
    first, *rest = sign(large_config(), KEY)
    reassembler = Reassembler(KEY)
    reassembler.feed(first)
    for message in range(20):
        for index in range(255):
            reassembler.feed(forged(b"x", message.to_bytes(8), index, 256))
    assert not any(map(reassembler.feed, rest))
    assert reassembler.feed(first) == large_config()


def test_the_digest_ignores_order_and_the_wire_but_not_values():
    received = Reassembler(KEY).feed(sign(ConfigMessage("c", RECIPES), KEY)[0])
    assert digest(RECIPES) == digest(reversed(received.recipes))
    assert digest(RECIPES) != digest((*RECIPES[:2], replace(RECIPES[2], hold_ms=51)))


def test_a_key_is_created_once_and_kept_private(tmp_path):
    path = tmp_path / "state" / "relay.key"
    assert keys.read_or_create_key(path) == keys.read_or_create_key(path) == keys.read_key(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert list(path.parent.iterdir()) == [path]


def test_a_missing_or_short_key_is_bad_input(tmp_path):
    with pytest.raises(BadInput, match="no key file"):
        keys.read_key(tmp_path / "key")
    (tmp_path / "key").write_text("short\n")
    with pytest.raises(BadInput, match="shorter"):
        keys.read_or_create_key(tmp_path / "key")


def test_the_environment_names_the_key_file(monkeypatch, tmp_path):
    monkeypatch.delenv("NCM_KEY_FILE", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    assert keys.default_key_file() == tmp_path / "ncm-ryu" / "relay.key"
    monkeypatch.setenv("NCM_KEY_FILE", str(tmp_path / "other"))
    assert keys.default_key_file() == tmp_path / "other"
