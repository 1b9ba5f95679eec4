"""Control messages in authenticated Ethernet frames (docs/relay.md)."""

import hashlib
import hmac
import struct
import zlib
from collections.abc import Iterable

from ncm_ryu.relay.control.codec import dump_message, dump_recipe, load_message
from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from ncm_ryu.relay.recipes import Recipe
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE
from topologies.errors import NcmError

CONTROL_MAC = "07:6e:63:6d:00:01"  # Every stream's address starts with 03.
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
    """A control message needs more frames, or unpacks to more bytes, than a receiver takes."""


def digest(recipes: Iterable[Recipe]) -> str:
    """A name for a set of recipes, whatever their order."""
    return hashlib.sha256(b"\n".join(sorted(map(dump_recipe, recipes)))).hexdigest()[:32]


def sign(message: Hello | ConfigMessage, key: bytes) -> list[bytes]:
    """The Ethernet frames that carry `message`."""
    text = dump_message(message)
    body = zlib.compress(text)
    chunks = [body[start : start + _CHUNK_BYTES] for start in range(0, len(body), _CHUNK_BYTES)]
    if len(chunks) > _MAX_CHUNKS or len(text) > _MAX_TEXT_BYTES:
        raise TooLarge(f"a control message of {len(text)} bytes is too large; give this relay fewer multicast sessions")
    # Named by content, so that a repeated message fills the gaps of its earlier copy.
    message_id = hashlib.sha256(body).digest()[:8]
    signed = (
        _HEADER.pack(_FORMAT, len(chunk), message_id, index, len(chunks)) + chunk for index, chunk in enumerate(chunks)
    )
    return [_ETHERNET + part + hmac.digest(key, part, "sha256") for part in signed]


class Reassembler:
    """Joins frames into messages. One serves any number of senders, and holds at most about 6 MB."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._unfinished: dict[tuple[bytes, int], dict[int, bytes]] = {}

    def feed(self, frame: bytes) -> Hello | ConfigMessage | None:
        """The message that `frame` completes, if any."""
        message_id, index, count, chunk = self._open(frame)
        chunks = self._unfinished.pop((message_id, count), {})
        chunks[index] = chunk
        if len(chunks) == count:
            return _unpack(b"".join(chunks[index] for index in range(count)))
        self._unfinished[message_id, count] = chunks
        while sum(map(len, self._unfinished.values())) > _MAX_HELD_CHUNKS:
            del self._unfinished[next(iter(self._unfinished))]
        return None

    def _open(self, frame: bytes) -> tuple[bytes, int, int, bytes]:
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


def _unpack(body: bytes) -> Hello | ConfigMessage:
    inflater = zlib.decompressobj()
    try:
        text = inflater.decompress(body, _MAX_TEXT_BYTES)
        if not inflater.eof:
            raise ValueError("it is cut short or too large")
        return load_message(text)
    except (zlib.error, ValueError) as error:
        raise BadFrame(f"malformed control message: {error}") from None
