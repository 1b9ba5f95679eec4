"""One run on links that drop frames at random: what share of the datagrams each receiver gets."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean

from emulation.experiments.experiment import multicast_session, stream
from emulation.experiments.scenario import Scenario
from emulation.testbed.network import Testbed

MODES = ("tm", "ncm", "protect")
_LOAD = 0.85
"""Each mode sends at this fraction of its own rate, so that no queue overflows and all loss is the links'."""


@dataclass(frozen=True)
class Delivery:
    """What one receiver got. `loss` is a fraction of the datagrams sent."""

    loss: float
    corrupt: int
    duplicated: int


@dataclass(frozen=True)
class LossyRun:
    """The measurements of one mode when each link drops the fraction `link_loss` of its frames."""

    mode: str
    link_loss: float
    link_cost: float
    sent: int
    receivers: Mapping[str, Delivery]

    @property
    def delivered(self) -> float:
        """The fraction of datagrams that arrived, averaged over the receivers."""
        return 1 - fmean(got.loss for got in self.receivers.values())


def measure_delivery(testbed: Testbed, scenario: Scenario, mode: str, duration_s: float) -> LossyRun:
    """Create a session in this mode, send through it for `duration_s`, and count what arrives."""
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
