"""Predicts each receiver's delay from a plan, including the time that a generation takes to fill."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from optimizer.coding.gf256 import Span, unit
from optimizer.model.plan import arrivals_ms, make_plan
from topologies import LinkId, Network


@dataclass(frozen=True)
class Prediction:
    plan_ms: float
    """The latest arrival of the receiver's streams: the planner's objective."""
    slowest_ms: float
    """The delay of a generation's slowest datagram."""


def predict(network: Network, document: Mapping[str, Any], gap_ms: float) -> dict[str, Prediction]:
    """Predict each receiver's delay, for a plan as the API returns it and datagrams that are sent `gap_ms` apart.

    Datagram k of R waits (R − 1 − k) gaps for its generation to fill. It is delivered once it and those before it can
    be decoded from the streams that have arrived. The access links of hosts that run a relay add no delay.
    """
    links = {link.id: link for link in network.links}
    copies = [(LinkId(*copy["link"]), LinkId(*copy["real"])) for copy in document.get("copies", ())]
    further = [replace(links[real], key=copy.key) for copy, real in copies if real in links]
    network = replace(network, links=(*network.links, *further))
    known = {link.id for link in network.links}
    paths = {
        receiver: [[LinkId(*link) for link in path if tuple(link) in known] for path in own]
        for receiver, own in document["paths"].items()
    }
    arrivals = arrivals_ms(network, make_plan(network, paths))
    vectors = {tuple(row["link"]): int.from_bytes(bytes(row["vector"]), "little") for row in document["vectors"]}
    rate = len(document["vectors"][0]["vector"])
    predictions = {}
    for receiver, own in paths.items():
        streams = sorted(
            (arrivals[path[-1]], vectors[tuple(whole[-1])])
            for path, whole in zip(own, document["paths"][receiver], strict=True)
        )
        span, delays_ms = Span(()), list[float]()
        for arrival_ms, vector in streams:
            span.add(vector)
            while len(delays_ms) < rate and unit(len(delays_ms)) in span:
                delays_ms.append(arrival_ms + (rate - 1 - len(delays_ms)) * gap_ms)
        predictions[own[0][-1].head] = Prediction(streams[-1][0], max(delays_ms))
    return predictions
