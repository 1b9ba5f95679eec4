"""Converts plans to JSON values. A link is written as `[tail, head, key]`."""

from typing import Any

from optimizer.coding.code import Code, build_code, build_codes
from optimizer.model.allocation import Allocation
from optimizer.model.front import Front
from optimizer.model.plan import Plan, Point, feeders

FORMAT = 1
MBPS_FORMAT = 2


def plan_document(plan: Plan, code: Code | None) -> dict[str, Any]:
    """Describe a plan and its code. Without a code, `field` is null and `vectors` and `mixes` are empty."""
    field = code and ("GF(2)" if code.is_xor else "GF(2^8)")
    vectors, mixes = (code.vectors, code.coefficients) if code else ({}, {})
    links = {link: list(link) for link in vectors or feeders(plan)}
    return {
        "link_cost": plan.link_cost,
        "coding_links": plan.coding_links,
        "delay_ms": plan.delay_ms,
        "field": field,
        "paths": {
            receiver: [list(map(links.__getitem__, path)) for path in own] for receiver, own in plan.paths.items()
        },
        "vectors": [{"link": links[link], "vector": list(vector)} for link, vector in vectors.items()],
        "mixes": [
            {"link": links[link], "feeders": [links[feeder] for feeder in mix], "coefficients": list(mix.values())}
            for link, mix in mixes.items()
        ],
    }


def point_document(point: Point | None) -> dict[str, float] | None:
    """Describe a plan's three objectives by name."""
    return dict(zip(("link_cost", "coding_links", "delay_ms"), point, strict=True)) if point else None


def front_document(front: Front, chosen: int) -> dict[str, Any]:
    """Describe a front as `ncm plan --json` prints it. This builds a code for each plan."""
    codes = build_codes(front.plans, chosen)
    return {
        "format": FORMAT,
        "chosen": chosen,
        "complete": front.complete,
        "protect": front.plans[chosen].protect,
        "plans": list(map(plan_document, front.plans, codes)),
    }


def allocation_document(allocation: Allocation) -> dict[str, Any]:
    """Describe an allocation as `ncm plan --mbps --json` prints it. With several shares, there are no `plans`."""
    chosen, shares = allocation.chosen, allocation.shares
    if chosen is None:
        plans, carrying = [], [plan_document(share.plan, build_code(share.plan)) for share in shares]
    else:
        plans = front_document(Front(allocation.front), chosen)["plans"]
        carrying = [plans[chosen]]
    return {
        "format": MBPS_FORMAT,
        "mbps": allocation.mbps,
        "plain": allocation.plain,
        "cost_per_mbps": allocation.cost_per_mbps,
        "links": [{"link": list(link), "mbps": mbps} for link, mbps in allocation.loads_mbps().items()],
        "shares": [
            {"rate": share.plan.rate, "unit_mbps": share.unit_mbps, **plan}
            for share, plan in zip(shares, carrying, strict=True)
        ],
        "copies": [{"copy": list(copy), "link": list(link)} for copy, link in allocation.copies.items()],
        "chosen": chosen,
        "complete": False,
        "protect": shares[0].plan.protect,
        "plans": plans,
    }
