"""Converts control messages to and from canonical JSON, in which equal values give equal bytes."""

import json
from ipaddress import IPv4Address
from typing import Any, TypeVar

from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from ncm_ryu.relay.recipes import Decode, Encode, Lane, Mix, Recipe, Stream
from ncm_ryu.relay.wire import MAX_SESSION

_T = TypeVar("_T")
_MAX_TOKEN = 256  # Challenges and nonces are repeated in the reply, which must not grow too large.


def dump_message(message: Hello | ConfigMessage) -> bytes:
    """Serialize a message. On the wire, a configuration message has the type "order"."""
    if isinstance(message, ConfigMessage):
        recipes = [_recipe_fields(recipe) for recipe in message.recipes]
        nonce = {"nonce": message.nonce} if message.nonce else {}
        return _dump({"type": "order", "challenge": message.challenge, "recipes": recipes, **nonce})
    return _dump(
        {
            "type": "hello",
            "name": message.name,
            "link": message.link,
            "links": message.links,
            "mtu": message.mtu,
            "address": message.address,
            "applied": message.applied,
            "challenge": message.challenge,
            "counters": {str(session): dict(counts) for session, counts in message.counters.items()},
            "echoes": message.echoes,
        }
    )


def dump_recipe(recipe: Recipe) -> bytes:
    return _dump(_recipe_fields(recipe))


def load_message(text: bytes) -> Hello | ConfigMessage:
    """Parse what `dump_message` wrote. Unknown keys are ignored, and any other fault raises ValueError."""
    try:
        fields = json.loads(text)
        if fields["type"] == "order":
            recipes = tuple(map(_recipe, _typed(list, fields["recipes"])))
            return ConfigMessage(_token(fields["challenge"]), recipes, _token(fields.get("nonce", "")))
        if fields["type"] == "hello":
            return _hello(fields)
    except (KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"a field is missing or of the wrong type ({error!r})") from None
    raise ValueError(f"unknown message type {fields['type']!r}")


def _dump(fields: dict[str, Any]) -> bytes:
    return json.dumps(fields, sort_keys=True, separators=(",", ":")).encode()


def _recipe_fields(recipe: Recipe) -> dict[str, Any]:
    match recipe:
        case Encode():
            return {
                "type": "encode",
                "session": int(recipe.session),
                "version": int(recipe.version),
                "source": recipe.source,
                "group": recipe.group,
                "lanes": [_lane_fields(lane) for lane in recipe.lanes],
                "max_packet": int(recipe.max_packet),
            }
        case Mix():
            return {
                "type": "mix",
                "session": int(recipe.session),
                "version": int(recipe.version),
                "stream": int(recipe.stream),
                "inputs": [[int(stream), int(coefficient)] for stream, coefficient in recipe.inputs],
                "hold_ms": float(recipe.hold_ms),
                "unit_mbps": float(recipe.unit_mbps),
            }
        case Decode():
            return {
                "type": "decode",
                "session": int(recipe.session),
                "source": recipe.source,
                "group": recipe.group,
                "hold_ms": float(recipe.hold_ms),
                "unit_mbps": float(recipe.unit_mbps),
            }


def _lane_fields(lane: Lane) -> dict[str, Any]:
    streams = [
        {"stream": int(stream.stream), "vector": list(map(int, stream.vector)), "link": int(stream.link)}
        for stream in lane.streams
    ]
    return {"mbps": float(lane.mbps), "streams": streams}


def _hello(fields: dict[str, Any]) -> Hello:
    links = _below(2**16, "links", fields["links"])
    return Hello(
        name=_text(fields["name"]),
        link=_below(links, "link", fields["link"]),
        links=links,
        mtu=_below(2**32, "mtu", fields["mtu"]),
        address=None if fields["address"] is None else str(IPv4Address(_typed(str, fields["address"]))),
        applied=_token(fields["applied"]),
        challenge=_token(fields["challenge"]),
        counters={
            _below(MAX_SESSION + 1, "session", int(session)): _counts(counts)
            for session, counts in _typed(dict, fields["counters"]).items()
        },
        echoes=tuple(_token(nonce) for nonce in _typed(list, fields.get("echoes", []))),
    )


def _counts(value: object) -> dict[str, int]:
    return {_token(name): _below(2**64, "a counter", count) for name, count in _typed(dict, value).items()}


def _recipe(fields: dict[str, Any]) -> Recipe:
    session = _typed(int, fields["session"])
    match fields["type"]:
        case "encode":
            return Encode(
                session,
                _typed(int, fields["version"]),
                _typed(str, fields["source"]),
                _typed(str, fields["group"]),
                tuple(map(_lane, fields["lanes"])),
                _typed(int, fields["max_packet"]),
            )
        case "mix":
            return Mix(
                session,
                _typed(int, fields["version"]),
                _typed(int, fields["stream"]),
                tuple((_typed(int, stream), _typed(int, coefficient)) for stream, coefficient in fields["inputs"]),
                _number(fields["hold_ms"]),
                _number(fields["unit_mbps"]),
            )
        case "decode":
            return Decode(
                session,
                _typed(str, fields["source"]),
                _typed(str, fields["group"]),
                _number(fields["hold_ms"]),
                _number(fields["unit_mbps"]),
            )
    raise ValueError(f"unknown recipe type {fields['type']!r}")


def _lane(fields: dict[str, Any]) -> Lane:
    streams = tuple(
        Stream(_typed(int, each["stream"]), tuple(_typed(int, c) for c in each["vector"]), _typed(int, each["link"]))
        for each in fields["streams"]
    )
    return Lane(_number(fields["mbps"]), streams)


def _text(value: object) -> str:
    """Return a string that is valid Unicode. JSON allows a lone surrogate, which could not be logged or displayed."""
    return _typed(str, value).encode().decode()


def _token(value: object) -> str:
    """Return a short string, such as a challenge, a nonce or a digest."""
    if len(text := _text(value)) > _MAX_TOKEN:
        raise ValueError(f"a token has {len(text)} characters, but may have at most {_MAX_TOKEN}")
    return text


def _below(limit: int, name: str, value: object) -> int:
    if not 0 <= (number := _typed(int, value)) < limit:
        raise ValueError(f"{name} must be from 0 to {limit - 1}")
    return number


def _number(value: object) -> float:
    return float(value) if type(value) is int else _typed(float, value)


def _typed(kind: type[_T], value: object) -> _T:
    """Return `value` if it has that type, and raise TypeError otherwise. A bool does not count as an int."""
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"expected {kind.__name__}, got {type(value).__name__}")
    return value
