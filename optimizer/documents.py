"""Converts plans to JSON values. A link is written as `[tail, head, key]`."""

from typing import Any

from optimizer.coding.code import Code, build_codes
from optimizer.model.front import Front
from optimizer.model.plan import Plan, Point, feeders

FORMAT = 1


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
