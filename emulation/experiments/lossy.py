"""One run on links that drop frames: what each receiver gets, how late, and for how many bytes."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from emulation.experiments.experiment import multicast_session, stream
from emulation.experiments.load import Load
from emulation.experiments.scenario import Scenario
from emulation.testbed.meters import Meters
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import HEADER_BYTES, Arrivals, Receiver, Sender

MODES = ("tm", "ncm", "protect")
_LOAD = 0.85
"""Each mode sends at this fraction of its own rate, so that no queue overflows and all loss is the links'."""

Stream = AbstractContextManager[tuple[Sender, dict[str, Receiver]]]
"""Sends to the receivers while its `with` block runs, and waits for the last datagram when that is left."""


@dataclass(frozen=True)
class Delivery:
    """What one receiver got. `loss` is a fraction of the datagrams sent, and delays are None if nothing arrived."""

    loss: float
    corrupt: int
    duplicated: int
    reordered: int
    delay_p50_ms: float | None = None
    delay_p99_ms: float | None = None
    delay_ms: float | None = None
    goodput_mbps: float = 0.0


@dataclass(frozen=True)
class LossyRun:
    """The measurements of one mode when each link drops the fraction `link_loss` of its frames.

    `bytes_ratio` is what was sent into the busiest link, both ways, over the stream's bytes as plain Ethernet frames.
    """

    mode: str
    link_loss: float
    link_cost: float
    sent: int
    receivers: Mapping[str, Delivery]
    bytes_ratio: float
    offered_mbps: float
    datagram_bytes: int

    @property
    def worst(self) -> Delivery:
        """What the receiver with the most loss got."""
        return max(self.receivers.values(), key=lambda got: (got.loss, got.delay_p99_ms or 0.0))


def measure_delivery(testbed: Testbed, scenario: Scenario, mode: str, duration_s: float, load: Load) -> LossyRun:
    """Create a session in one of `MODES`, and send through it for `duration_s`."""
    scenario = scenario.with_protection(int(mode == "protect"))
    request = scenario.request
    fields = {"mode": "tm"} if mode == "tm" else {"paths": scenario.paths}
    rate = 1 if mode == "tm" else request.rate
    mbps = load.offered_mbps(_LOAD * testbed.layout.unit_mbps * rate, rate=rate)
    with multicast_session(testbed, request, **fields) as session:
        cost = session["plans"][session["chosen"]]["link_cost"]
        return measure_stream(testbed, stream(testbed, request, mbps, duration_s, sizes=[load.size()]), mode, cost)


def measure_stream(testbed: Testbed, sending: Stream, mode: str, link_cost: float) -> LossyRun:
    """Run a stream, and count all of it, from its first datagram to the last repair."""
    meters = Meters(testbed)
    with sending as (sender, receivers):
        pass
    link_bytes, sent = meters.busiest_link_bytes(), len(sender.sent_s)
    plain_bytes = sum(HEADER_BYTES + len(sender.datagram(number)) for number in range(sent))
    got = {name: _delivery(sender, receiver.arrivals) for name, receiver in receivers.items()}
    link_loss = max(testbed.layout.losses.values(), default=0.0)
    return LossyRun(
        mode, link_loss, link_cost, sent, got, round(link_bytes / plain_bytes, 4), sender.mbps, len(sender.datagram(0))
    )


def _delivery(sender: Sender, arrivals: Arrivals) -> Delivery:
    delays_ms = [1000 * (at_s - sender.sent_s[number]) for number, at_s in arrivals.times_s.items()]
    delays = np.round([*np.percentile(delays_ms, [50, 99]), np.mean(delays_ms)], 3).tolist() if delays_ms else []
    loss = 1 - len(delays_ms) / len(sender.sent_s)
    got = Delivery(loss, arrivals.corrupt, arrivals.duplicated, arrivals.reordered, *delays)
    datagram_mbit = 8e-6 * len(sender.datagram(0))
    sending_s = sender.sent_s[-1] - sender.sent_s[0] + datagram_mbit / sender.mbps
    return replace(got, goodput_mbps=len(delays_ms) * datagram_mbit / sending_s)
