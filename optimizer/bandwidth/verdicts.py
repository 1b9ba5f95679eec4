"""Puts a comparison of coding with routing into words, for `ncm compare` and the planning page."""

import math

from optimizer.bandwidth.comparison import Methods
from optimizer.packing import Bounds, Comparison

METHODS = {
    "single_tree": "one tree",
    "integral_trees": "link-disjoint trees",
    "fractional_trees": "time-shared trees",
    "coded": "coding",
}
_SAME_COST = 1e-5
"""Costs are proved to about a millionth, so a smaller saving than this may be a rounding error."""


def by_method(found: Comparison | Methods) -> dict[str, Bounds]:
    return {key: getattr(found, key) for key in METHODS if hasattr(found, key)}


def rate_verdict(rates: Comparison | Methods, needed: str) -> str:
    """Say in one sentence how much rate coding gains over the best routing."""
    coded, routed = rates.coded.lower, rates.fractional_trees
    if coded == 0:
        return f"Coding gains nothing here: a receiver cannot be reached over links with {needed}."
    if routed.lower == coded:
        key = next(key for key, rate in by_method(rates).items() if rate.lower == coded)
        return f"Coding gains nothing here: routing reaches the same rate with {METHODS[key]}."
    least, most = (100 * (coded / rate - 1) for rate in (routed.upper, routed.lower))
    if least == 0:
        return f"Coding gains at most {math.ceil(most * 10) / 10:g}% over the best routing, and perhaps nothing."
    return f"Coding gains {span(least, most, 1)}% over the best routing, which is time-shared trees."


def cost_verdict(mbps: float, costs: Methods, rates: Methods) -> str:
    """Say in one sentence how much cost coding saves over the cheapest routing."""
    coded, routed = costs.coded, costs.fractional_trees
    if math.isinf(routed.lower):
        return f"Only coding carries {mbps:.10g} Mbit/s."
    if math.isinf(routed.upper):
        return f"No routing that carries {mbps:.10g} Mbit/s was found in time, so what coding saves is not known."
    if coded.lower >= routed.upper * (1 - _SAME_COST):
        key = next(key for key, cost in by_method(costs).items() if coded.lower >= cost.upper * (1 - _SAME_COST))
        return f"Coding saves nothing here: routing costs the same with {METHODS[key]}."
    most = 100 * (1 - coded.lower / routed.upper)
    if coded.upper >= routed.lower * (1 - _SAME_COST):
        return f"Coding saves at most {math.ceil(most * 10) / 10:g}% of the cost of routing, and perhaps nothing."
    saving = f"Coding saves {span(100 * (1 - coded.upper / routed.lower), most, 1)}% of the cost of the best routing"
    return saving + (", though it gains no rate." if rates.fractional_trees == rates.coded else ".")


def cost_text(cost: Bounds) -> str:
    if math.isinf(cost.upper):
        return "cannot carry it" if math.isinf(cost.lower) else "none found"
    return span(cost.lower, cost.upper, 3)


def span(lower: float, upper: float, decimals: int) -> str:
    """Format a value or a range. A range is rounded outwards, so that it still holds the true value."""
    if lower == upper:
        return f"{round(lower, decimals) or lower:.10g}"
    scale = 10**decimals
    return f"{math.floor(lower * scale) / scale:.10g} to {math.ceil(upper * scale) / scale:.10g}"
