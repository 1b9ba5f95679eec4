"""Computes how long relays wait for a missing frame. These timeouts add no delay while nothing is lost."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ncm_ryu.controller.model.deployment import JITTER_MS, Deployment, Subflow
from ncm_ryu.controller.model.session import SessionVersion
from ncm_ryu.controller.model.view import Attachment, View
from ncm_ryu.relay.recipes import Decode, Recipe
from optimizer.coding.protection.failures import StreamGraph
from optimizer.model.plan import Plan, feeders
from topologies import LinkId

MIXER_STEP_MS = 20.0
"""Each relay waits this much longer than the one before it, so that a partial mix still counts."""
EARLY_MS = 8.0
"""A protected plan's mixer sends what it has once a feeder is this much later than usual."""
_HURRIED_MS = 5.0
_FRAME_KBIT = 12.6
_MOST_HOP_MS = 8.0
_MOST_QUEUE_MS = 2000.0


class Timing(NamedTuple):
    """When a generation's frame leaves a link, counted from the source: at the soonest and at the latest."""

    earliest_ms: float
    latest_ms: float

    @property
    def hold_ms(self) -> float:
        return round(self.latest_ms - self.earliest_ms, 1)


def link_timing(view: View, subflow: Subflow, recovery_ms: float = 0.0) -> dict[LinkId, Timing]:
    """Return when a generation's frame can reach the far end of each link of the plan."""
    timing: dict[LinkId, Timing] = {}
    outages = _Outages(subflow.plan) if subflow.plan.protect else None
    for link, before in feeders(subflow.plan).items():
        inputs = [timing[feeder] for feeder in before] or [Timing(0.0, max(JITTER_MS, recovery_ms))]
        earliest_ms, latest_ms = map(max, zip(*inputs, strict=True))
        delay_ms = view.links[link].link.delay_ms
        waits_ms = min(_FRAME_KBIT / subflow.mbps, _MOST_HOP_MS) + MIXER_STEP_MS * (len(before) > 1)
        if outages:
            # A recoder that has stopped waiting for a dead input sends as soon as its fastest input arrives.
            earliest_ms = span(inputs).earliest_ms
            latest_ms = max(latest_ms, outages.leave_ms(link, before, span(inputs).hold_ms, delay_ms))
        timing[link] = Timing(earliest_ms + delay_ms, latest_ms + delay_ms + waits_ms)
    return timing


class _Outages:
    """A protected plan's timing without each link or node, whose loss can make several mixers in a row time out."""

    def __init__(self, plan: Plan) -> None:
        self._silences = [failure.silent for failure in StreamGraph(plan).failures(of_nodes=True)]
        self._due_ms: dict[LinkId, NDArray[np.float64]] = {}
        """When a frame arrives in each failure; infinite if never."""

    def leave_ms(self, link: LinkId, before: Sequence[LinkId], hold_ms: float, delay_ms: float) -> float:
        """The latest time at which a frame enters the link. Its feeders must have been asked about first."""
        inputs_ms = np.array([self._due_ms[feeder] for feeder in before] or [np.zeros(len(self._silences))])
        leaves_ms = np.where(np.isinf(inputs_ms).any(axis=0), inputs_ms.min(axis=0) + hold_ms, inputs_ms.max(axis=0))
        self._due_ms[link] = np.where([link in silent for silent in self._silences], np.inf, leaves_ms + delay_ms)
        return float(leaves_ms[np.isfinite(leaves_ms)].max())


def span(timings: Iterable[Timing]) -> Timing:
    earliest_ms, latest_ms = zip(*timings, strict=True)
    return Timing(min(earliest_ms), max(latest_ms))


def receiver_timing(view: View, subflows: Sequence[Subflow], recovery_ms: float = 0.0) -> dict[str, Timing]:
    """When each receiver's first stream can come, and when its last must have."""
    streams: defaultdict[str, list[Timing]] = defaultdict(list)
    # Time-shared trees queue behind each other on the links that they share.
    queue_ms = 2 * (len(subflows) - 1) * _FRAME_KBIT / sum(subflow.mbps for subflow in subflows) if subflows else 0.0
    for subflow in subflows:
        timing = link_timing(view, subflow, recovery_ms)
        for receiver, paths in subflow.plan.paths.items():
            streams[receiver] += [
                Timing(timing[path[-1]].earliest_ms, timing[path[-1]].latest_ms + min(queue_ms, _MOST_QUEUE_MS))
                for path in paths
            ]
    return {receiver: span(own) for receiver, own in streams.items()}


def hurried(view: View, broken: SessionVersion, repaired: SessionVersion) -> Deployment:
    """Return the repaired deployment with short timeouts at the receivers that the fault has cut off.

    What those lack of the broken version will never come, so the change-over must not wait for it.
    """
    timings = receiver_timing(view.with_copies(repaired.routing.copies), repaired.routing.subflows)
    recipes = dict(repaired.deployment.recipes)
    paths = Counter(node for each in repaired.routing.subflows for node, own in each.plan.paths.items() for _ in own)
    for node in timings.keys() & view.relays.keys() & cut_off(view, broken):
        if (name := view.relays[node].name) in recipes:
            skew_ms = timings[node].hold_ms - JITTER_MS if paths[node] > 1 else 0.0
            hold_ms = round(skew_ms + _HURRIED_MS, 1)
            recipes[name] = tuple(_holding_at_most(recipe, hold_ms) for recipe in recipes[name])
    return replace(repaired.deployment, recipes=recipes)


def _holding_at_most(recipe: Recipe, hold_ms: float) -> Recipe:
    return replace(recipe, hold_ms=min(recipe.hold_ms, hold_ms)) if isinstance(recipe, Decode) else recipe


def cut_off(view: View, version: SessionVersion) -> set[str]:
    """Return the receivers that have lost more paths than they can spare, because links or relays have failed."""
    deployment, routing = version.deployment, version.routing
    lost = (each for each in deployment.dependencies - view.resources if isinstance(each, Attachment))
    dpids = {each.port.dpid for each in lost if each.port and each.who in deployment.recipes}
    without_relay = {name for dpid, name in view.switches.items() if dpid in dpids}

    def is_broken(link: LinkId, subflow: Subflow) -> bool:
        mapped = view.links.get(routing.copies.get(link, link))
        leaves_relay = bool(deployment.recovery) or link in subflow.code.coefficients
        return not (mapped and mapped.up) or (leaves_relay and link.tail in without_relay)

    return {
        node
        for subflow in routing.subflows
        for node, paths in subflow.plan.paths.items()
        if sum(any(is_broken(link, subflow) for link in path) for path in paths) > bool(routing.protect)
    }
