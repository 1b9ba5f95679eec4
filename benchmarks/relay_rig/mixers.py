"""The two Python baselines, each an XOR mixer of streams 1 and 2: `mixers.py INTERFACE scapy|numpy`."""

import socket
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ncm_ryu.relay.wire import DATA_ETHERTYPE, header_bytes, stream_mac

OUTPUT = stream_mac(1, 1, 3)
_SO_RCVBUFFORCE = 33
_NUMBER, _VECTOR, _MIX = slice(22, 26), slice(26, 28), slice(14 + header_bytes(2), None)

Mixer = Callable[[bytes], bytes | None]


def scapy_mixer() -> Mixer:
    """Return a mixer that parses and builds frames with Scapy, and XORs the payloads as Python integers."""
    from scapy.layers.l2 import Ether
    from scapy.packet import Raw

    from ncm_ryu.relay.layer import CodedFrame

    waiting: dict[int, Any] = {}

    def mix(raw: bytes) -> bytes | None:
        frame = Ether(raw)
        ours = frame[CodedFrame]
        if (theirs := waiting.pop(ours.generation, None)) is None:
            waiting[ours.generation] = ours
            return None
        load = (int.from_bytes(ours.load) ^ int.from_bytes(theirs.load)).to_bytes(len(ours.load))
        vector = [a ^ b for a, b in zip(ours.vector, theirs.vector, strict=True)]
        header = CodedFrame(epoch=ours.epoch, generation=ours.generation, vector=vector, lengths=ours.lengths)
        return bytes(Ether(dst=OUTPUT, src=frame.src) / header / Raw(load))

    return mix


def numpy_mixer() -> Mixer:
    """Return a mixer that slices the frames' bytes, and XORs them with NumPy."""
    waiting: dict[bytes, bytes] = {}
    output = bytes.fromhex(OUTPUT.replace(":", ""))

    def mix(ours: bytes) -> bytes | None:
        if (theirs := waiting.pop(ours[_NUMBER], None)) is None:
            waiting[ours[_NUMBER]] = ours
            return None
        both = (np.frombuffer(ours, np.uint8) ^ np.frombuffer(theirs, np.uint8)).tobytes()
        return b"".join((output, ours[6 : _VECTOR.start], both[_VECTOR], ours[_VECTOR.stop : _MIX.start], both[_MIX]))

    return mix


def serve(interface: str, mix: Mixer) -> None:
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as link:
        link.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 8 << 20)
        link.bind((interface, DATA_ETHERTYPE))
        print("ready", flush=True)
        while True:
            if answer := mix(link.recv(2048)):
                link.send(answer)


if __name__ == "__main__":
    serve(sys.argv[1], {"scapy": scapy_mixer, "numpy": numpy_mixer}[sys.argv[2]]())
