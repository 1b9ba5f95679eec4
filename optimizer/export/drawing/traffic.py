"""What a picture says about each link: for a plan its stream, and for a request in Mbit/s its load too."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from optimizer.coding.code import Code, build_code, describe_mix
from optimizer.model.allocation import Allocation, units_by_link
from optimizer.model.plan import feeders
from topologies import LinkId, Network

MOST_KINDS = 8
_FULL, _OVER_HALF, _UNDER_HALF = "full", "over half full", "up to half full"


@dataclass(frozen=True, slots=True)
class Traffic:
    """`kinds` puts each used link in a group, and the groups in `coloured` get a colour each.

    `coding` has the coding links, each with its label, which may be empty.
    """

    kinds: Mapping[LinkId, str]
    coloured: Sequence[str]
    coding: Mapping[LinkId, str]
    mbps: Mapping[LinkId, float] = field(default_factory=dict)


def streams(code: Code) -> Traffic:
    """Group the links by the stream that they carry."""
    counts = Counter(code.vectors.values())
    names = {vector: f"carries {describe_mix(vector)}" for vector in counts}
    commonest = [vector for vector, _ in counts.most_common(MOST_KINDS)]
    plain_first = sorted(commonest, key=lambda vector: (sum(vector), vector[::-1]))
    return Traffic(
        kinds={link: names[vector] for link, vector in code.vectors.items()},
        coloured=[names[vector] for vector in plain_first],
        coding={link: describe_mix(code.vectors[link]) for link in code.coefficients},
    )


def loads(network: Network, allocation: Allocation) -> Traffic:
    """Give each real link its Mbit/s. If the links may carry several streams each, group them by how full they are."""
    mbps, plans = allocation.loads_mbps(), [share.plan for share in allocation.shares]
    if len(plans) == 1 and max(units_by_link(plans[0], allocation.copies).values()) == 1:
        return replace(streams(build_code(plans[0])), mbps=mbps)
    fill = {link.id: mbps[link.id] / (link.capacity_mbps - link.load_mbps) for link in network.links if link.id in mbps}
    kinds = {link: _FULL if part > 0.99 else _OVER_HALF if part > 0.5 else _UNDER_HALF for link, part in fill.items()}
    coding = [link for plan in plans for link, inputs in feeders(plan).items() if len(inputs) > 1]
    real_coding = {allocation.copies.get(link, link): "" for link in coding}
    return Traffic(kinds, [_UNDER_HALF, _OVER_HALF, _FULL], real_coding, mbps)
