"""Splits control messages into signed Ethernet frames, and verifies and reassembles them (docs/relay.md)."""

import hashlib
import hmac
import struct
import zlib
from collections.abc import Iterable

from ncm_ryu.relay.control.codec import dump_message, dump_recipe, load_message
from ncm_ryu.relay.control.messages import Message
from ncm_ryu.relay.recipes import Recipe
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE
from topologies.errors import NcmError

CONTROL_MAC = "07:6e:63:6d:00:01"  # It cannot clash with a stream's address, as those start with 03.
MAX_FRAME_BYTES = 1400

_ETHERNET = bytes.fromhex(CONTROL_MAC.replace(":", "") + "026e636d0001") + CONTROL_ETHERTYPE.to_bytes(2)
_FORMAT = 1
_HEADER = struct.Struct("!BxH8sHH")  # format, chunk length, message id, index, count
_TAG_BYTES = 32
_CHUNK_BYTES = MAX_FRAME_BYTES - len(_ETHERNET) - _HEADER.size - _TAG_BYTES
_MAX_CHUNKS = 256
_MAX_TEXT_BYTES = 8 << 20
_MAX_HELD_CHUNKS = 4096


class BadFrame(NcmError):
    """A control frame is malformed, or was signed with another key."""


class TooLarge(NcmError):
    """A control message exceeds the number of frames, or the uncompressed size, that a receiver accepts."""


def digest(recipes: Iterable[Recipe]) -> str:
    """Return a hash that identifies a set of recipes, whatever their order."""
    return hashlib.sha256(b"\n".join(sorted(map(dump_recipe, recipes)))).hexdigest()[:32]


def sign(message: Message, key: bytes) -> list[bytes]:
    """Compress `message`, and return it as Ethernet frames that each end in an HMAC under `key`."""
    text = dump_message(message)
    body = zlib.compress(text)
    chunks = [body[start : start + _CHUNK_BYTES] for start in range(0, len(body), _CHUNK_BYTES)]
    if len(chunks) > _MAX_CHUNKS or len(text) > _MAX_TEXT_BYTES:
        raise TooLarge(f"a control message of {len(text)} bytes is too large; give this relay fewer multicast sessions")
    # The id is a hash of the content, so a retransmission can supply the chunks that an earlier copy lost.
    message_id = hashlib.sha256(body).digest()[:8]
    frames = []
    for index, chunk in enumerate(chunks):
        payload = _HEADER.pack(_FORMAT, len(chunk), message_id, index, len(chunks)) + chunk
        frames.append(_ETHERNET + payload + hmac.digest(key, payload, "sha256"))
    return frames


class Reassembler:
    """Verifies control frames and joins them into messages.

    One instance can serve any number of senders. It buffers at most about 6 MB, and drops the oldest unfinished
    message first.
    """

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._unfinished: dict[tuple[bytes, int], dict[int, bytes]] = {}

    def feed(self, frame: bytes) -> Message | None:
        """Return the message that `frame` completes, or None if chunks are still missing. May raise BadFrame."""
        message_id, index, count, chunk = self._verify(frame)
        chunks = self._unfinished.pop((message_id, count), {})
        chunks[index] = chunk
        if len(chunks) == count:
            return _unpack(b"".join(chunks[index] for index in range(count)))
        self._unfinished[message_id, count] = chunks
        while sum(map(len, self._unfinished.values())) > _MAX_HELD_CHUNKS:
            del self._unfinished[next(iter(self._unfinished))]
        return None

    def _verify(self, frame: bytes) -> tuple[bytes, int, int, bytes]:
        """Check the frame's format and signature, and return its message id, chunk index, chunk count and chunk."""
        start = len(_ETHERNET)
        if len(frame) < start + _HEADER.size + _TAG_BYTES or frame[12:start] != _ETHERNET[12:]:
            raise BadFrame("not a control frame")
        version, length, message_id, index, count = _HEADER.unpack_from(frame, start)
        if version != _FORMAT:
            raise BadFrame(f"control frame of format {version}; run one release on controller and relays")
        end = start + _HEADER.size + length
        if length > _CHUNK_BYTES or len(frame) < end + _TAG_BYTES or not index < count <= _MAX_CHUNKS:
            raise BadFrame("malformed control frame")
        expected = hmac.digest(self._key, frame[start:end], "sha256")
        if not hmac.compare_digest(frame[end : end + _TAG_BYTES], expected):
            raise BadFrame("control frame signed with another key; give controller and relays one key file")
        return message_id, index, count, bytes(frame[start + _HEADER.size : end])


def _unpack(body: bytes) -> Message:
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(body, _MAX_TEXT_BYTES)
        if not inflater.eof:
            raise ValueError("it is cut short or too large")
        return load_message(text)
    except (zlib.error, ValueError) as error:
        raise BadFrame(f"malformed control message: {error}") from None
