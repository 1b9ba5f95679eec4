"""Four lossy links in a row, on which a tree, our loss recovery and SRT carry the same stream."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

from emulation.experiments.experiment import multicast_session, stream
from emulation.experiments.load import Load
from emulation.experiments.lossy import LossyRun, measure_stream
from emulation.experiments.srt import srt_connections, srt_stream
from emulation.testbed.layout import Layout, lay_out
from emulation.testbed.network import Testbed
from topologies import Link, Network, Request

MODES = {"tm": "one tree", "ends": "our code at the ends", "hops": "our code at each hop", "srt": "SRT"}
SWITCHES = ("s", "a", "b", "c", "t")
REQUEST = Request("s", ("t1", "t2"), 1)
"""Both receivers are hosts at the last switch."""
MAX_RECEIVERS = 32
PAYLOAD_BYTES = 7 * 188
"""Seven MPEG-TS packets, as video is usually sent. SRT takes no more than 1,456 bytes."""
_DELAY_MS = 10.0
_LOAD = 0.8
_LINK_UNITS = 4.0
"""Enough for SRT's two connections and their retransmissions, so that no mode loses frames in a queue."""


@dataclass(frozen=True)
class Line:
    """The conditions of a run. Each link drops the fraction `loss` each way, and the controller is not told."""

    loss: float = 0.0
    loss_burst: float | None = None
    one_way: bool = False
    recovery_ms: float = 150.0
    unit_mbps: float = 2.5
    receivers: int = len(REQUEST.receivers)
    load: Load = field(default_factory=Load)

    @property
    def request(self) -> Request:
        return replace(REQUEST, receivers=tuple(f"t{number + 1}" for number in range(self.receivers)))

    @property
    def stream_mbps(self) -> float:
        return self.load.offered_mbps(_LOAD * self.unit_mbps, PAYLOAD_BYTES)

    def layout(self, mode: str) -> Layout:
        """Lay the line out. Only mode `hops` has relays between the ends."""
        pairs = list(pairwise(SWITCHES))
        pairs += [] if self.one_way else [(head, tail) for tail, head in pairs]
        network = Network("line", SWITCHES, tuple(Link(*pair, delay_ms=_DELAY_MS) for pair in pairs))
        layout = lay_out(network, ["s", *["t"] * self.receivers], self.unit_mbps).with_link_units(_LINK_UNITS)
        source, *others = layout.hosts
        return replace(
            layout,
            hosts=(
                source,
                *(replace(host, name=name) for host, name in zip(others, self.request.receivers, strict=True)),
            ),
            relays=frozenset({"hops": SWITCHES, "ends": ("s", "t")}.get(mode, ())),
            losses={link.id: self.loss for link in network.links},
            loss_burst=self.loss_burst,
            mtu=1500,
            recovery_ms=self.recovery_ms,
        )

    def measure(self, testbed: Testbed, mode: str, duration_s: float) -> LossyRun:
        """Send the stream for `duration_s` on a testbed that has this mode's layout."""
        links, request, size = len(SWITCHES) - 1, self.request, self.load.size(PAYLOAD_BYTES)
        if mode == "srt":
            with srt_connections(testbed, request, self.recovery_ms):
                sending = srt_stream(testbed, request, self.stream_mbps, duration_s, size)
                return measure_stream(testbed, sending, mode, float(links * self.receivers))
        with multicast_session(testbed, request, mode=session_mode(mode)):
            sending = stream(testbed, request, self.stream_mbps, duration_s, sizes=[size])
            return measure_stream(testbed, sending, mode, float(links))


def session_mode(mode: str) -> str:
    """Return the `mode` to ask of the controller. `ends` and `hops` are the same request."""
    return "tm" if mode == "tm" else "ncm"
