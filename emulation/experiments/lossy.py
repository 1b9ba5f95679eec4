"""One run on links that drop frames at random: what share of the datagrams each receiver gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean

from emulation.experiments.experiment import multicast_session, stream
from emulation.experiments.scenario import Scenario
from emulation.testbed.network import Testbed

MODES = ("tm", "ncm", "protect")
_LOAD = 0.85
"""Of each mode's own rate, so that no queue overflows and only the links lose anything."""


@dataclass(frozen=True)
class Delivery:
    loss: float
    corrupt: int
    duplicated: int


@dataclass(frozen=True)
class LossyRun:
    """`link_loss` is the fraction of frames that each link drops."""

    mode: str
    link_loss: float
    link_cost: float
    sent: int
    receivers: Mapping[str, Delivery]

    @property
    def delivered(self) -> float:
        return 1 - fmean(got.loss for got in self.receivers.values())


def deliver(testbed: Testbed, scenario: Scenario, mode: str, duration_s: float) -> LossyRun:
    scenario = scenario.with_protection(int(mode == "protect"))
    request, layout = scenario.request, testbed.layout
    fields = {"mode": "tm"} if mode == "tm" else {"paths": scenario.paths}
    mbps = _LOAD * layout.unit_mbps * (1 if mode == "tm" else request.rate)
    with (
        multicast_session(testbed, request, **fields) as session,
        stream(testbed, request, mbps, duration_s) as (sender, receivers),
    ):
        cost = session["plans"][session["chosen"]]["link_cost"]
    sent, arrivals = len(sender.sent_s), {node: receiver.arrivals for node, receiver in receivers.items()}
    got = {
        node: Delivery(1 - len(each.times_s) / sent, each.corrupt, each.duplicated) for node, each in arrivals.items()
    }
    return LossyRun(mode, max(layout.losses.values(), default=0.0), cost, sent, got)
