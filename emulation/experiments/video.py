"""Sends an MPEG-TS video from one unmodified ffmpeg to another, and compares the decoded frames."""

import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emulation.experiments.experiment import GROUP
from emulation.system.processes import run, wait_for
from emulation.testbed.network import Testbed
from topologies import Request

PROGRAM = "ffmpeg"
_FFMPEG = (PROGRAM, "-nostdin", "-y", "-v", "error")
_COPY = ("-map", "0", "-c", "copy", "-f", "data")
_WIDTH, _HEIGHT = 640, 360
_MUX_START_S = 1.4
"""The timestamp at which ffmpeg starts an MPEG-TS file."""
_SILENCE_S = 1.5
"""A receiver stops after this long without a datagram, plus the time for which recovery may hold one."""


@dataclass(frozen=True)
class Playback:
    """What a receiver decoded. `intact` counts the frames whose checksum is that of a frame that was sent."""

    frames: int
    intact: int
    identical: bool
    """Whether it decoded the same frames in the same order, and no others."""


@dataclass(frozen=True)
class VideoRun:
    """One mode's video, with the middle frame as it was sent and as the worst-served receiver decoded it."""

    mode: str
    link_loss: float
    receivers: Mapping[str, Playback]
    sent_picture: NDArray[np.uint8]
    received_picture: NDArray[np.uint8]

    @property
    def worst(self) -> Playback:
        return min(self.receivers.values(), key=lambda got: got.intact)


def measure_video(testbed: Testbed, request: Request, mode: str, mbps: float, duration_s: float) -> VideoRun:
    """Send a video through the open multicast session, and decode what arrives. `mode` only labels the result."""
    file = testbed.directory / "sent.ts"
    _make_video(file, mbps, duration_s)
    recordings, sent = _send_video(testbed, request, file, mbps), _checksums(file)
    got = {node: _playback(sent, _checksums(recording)) for node, recording in recordings.items()}
    worst = min(got, key=lambda node: got[node].intact)
    pictures = (_still(each, duration_s / 2) for each in (file, recordings[worst]))
    return VideoRun(mode, max(testbed.layout.losses.values(), default=0.0), got, *pictures)


def _make_video(file: Path, mbps: float, duration_s: float) -> None:
    """Encode a moving test picture, in which no two frames are the same, to just under `mbps`."""
    source, rate = f"testsrc2=duration={duration_s}:size={_WIDTH}x{_HEIGHT}", round(0.85e6 * mbps)
    run(*_FFMPEG, "-f", "lavfi", "-i", source, "-b:v", rate, "-maxrate", rate, "-bufsize", rate // 2, file)


def _send_video(testbed: Testbed, request: Request, file: Path, mbps: float) -> dict[str, Path]:
    """Send a file to the group at a steady rate, and return each receiver's recording, which is put beside it."""
    host_at, url = testbed.layout.host_at, f"udp://{GROUP}:5000"
    timeout_us = round(1e6 * _SILENCE_S + 1e3 * testbed.layout.recovery_ms)
    recordings, recorders = {}, []
    for number, node in enumerate(request.receivers):
        recordings[node] = file.with_name(f"received-{number}.ts")
        with testbed.inside(host_at(node).name):
            command = *_FFMPEG, "-f", "data", "-i", f"{url}?timeout={timeout_us}", *_COPY, recordings[node]
            recorders.append(testbed.spawn(f"ffmpeg-{number}", *command))
    for node in request.receivers:
        with testbed.inside(host_at(node).name):
            wait_for(lambda: GROUP in run("ip", "maddress"), "ffmpeg to join the group")
    with testbed.inside(host_at(request.source).name):
        paced = f"{url}?pkt_size=1316&bitrate={round(1e6 * mbps)}&fifo_size={file.stat().st_size // 100}"
        run(*_FFMPEG, "-f", "data", "-i", file, *_COPY, paced)
    wait_for(lambda: all(each.process.poll() is not None for each in recorders), "ffmpeg to end its recording")
    return recordings


def _playback(sent: list[bytes], got: list[bytes]) -> Playback:
    return Playback(len(sent), len(set(sent) & set(got)), bool(got) and got == sent)


def _still(file: Path, at_s: float) -> NDArray[np.uint8]:
    """Return the first frame from this time on as rows of RGB pixels, or a black one if none can be decoded."""
    chosen = f"select=gte(t\\,{_MUX_START_S + at_s}),scale={_WIDTH}:{_HEIGHT}"
    pixels = _decode(file, "-vf", chosen, "-frames:v", "1", "-pix_fmt", "rgb24", "-f", "rawvideo")
    return np.frombuffer(pixels or bytes(_HEIGHT * _WIDTH * 3), np.uint8).reshape(_HEIGHT, _WIDTH, 3)


def _checksums(file: Path) -> list[bytes]:
    lines = _decode(file, "-f", "framemd5").splitlines()
    return [line.split()[-1] for line in lines if not line.startswith(b"#")]


def _decode(file: Path, *output: str) -> bytes:
    """Return as much as ffmpeg can decode. It fails on a badly damaged file, which is a result and not an error."""
    command = [*_FFMPEG, "-copyts", "-f", "mpegts", "-i", str(file), "-vsync", "passthrough", *output, "-"]
    return subprocess.run(command, capture_output=True).stdout
