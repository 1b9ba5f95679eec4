"""The tables of `ncm compare`, each with a sentence on what coding gains."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

from topologies import Network, Request

if TYPE_CHECKING:
    from optimizer.bandwidth.comparison import Methods
    from optimizer.packing import Bounds, Comparison

_METHODS = {
    "single_tree": "one tree",
    "integral_trees": "link-disjoint trees",
    "fractional_trees": "time-shared trees",
    "coded": "coding",
}
_SAME_COST = 1e-5
"""Costs are proved to about a millionth, so a smaller saving than this may be a rounding error."""


def by_method(found: "Comparison | Methods") -> dict[str, "Bounds"]:
    return {key: getattr(found, key) for key in _METHODS if hasattr(found, key)}


def print_mbps(network: Network, request: Request, rates: "Methods") -> None:
    ends = ", ".join(request.receivers) if len(request.receivers) <= 8 else f"{len(request.receivers)} receivers"
    click.echo(f"{network.name}: {request.source} to {ends}, on all free capacity and before overhead")
    rows = ((key, _span(rate.lower, rate.upper, 3)) for key, rate in by_method(rates).items())
    _print_table(("best rate by", "Mbit/s"), rows)
    click.echo(_rate_verdict(rates, "free capacity"))


def print_costs(mbps: float, costs: "Methods", rates: "Methods") -> None:
    click.echo(f"\nCarrying {mbps:.10g} Mbit/s, where a link's cost is paid for each Mbit/s on it")
    _print_table(("least cost by", "cost"), ((key, _cost_text(cost)) for key, cost in by_method(costs).items()))
    click.echo(_cost_verdict(mbps, costs, rates))


def print_units(unit_mbps: float, units: "Comparison") -> None:
    click.echo(f"\nRequests by rate take one unit of {unit_mbps:g} Mbit/s on a link, however wide it is")
    rows = (
        (key, _span(rate.lower, rate.upper, 3), _span(rate.lower * unit_mbps, rate.upper * unit_mbps, 3))
        for key, rate in by_method(units).items()
    )
    _print_table(("best rate by", "units", "Mbit/s"), rows)
    click.echo(f"For requests by rate: {_rate_verdict(units, 'a free unit flow')}")


def _print_table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(titles[0], *(Column(title, justify="right") for title in titles[1:]), box=box.SIMPLE_HEAD)
    for key, *cells in rows:
        table.add_row(_METHODS[key], *cells)
    Console().print(table)


def _rate_verdict(rates: "Comparison | Methods", needed: str) -> str:
    """Say in one sentence how much rate coding gains over the best routing."""
    coded, routed = rates.coded.lower, rates.fractional_trees
    if coded == 0:
        return f"Coding gains nothing here: a receiver cannot be reached over links with {needed}."
    if routed.lower == coded:
        key = next(key for key, rate in by_method(rates).items() if rate.lower == coded)
        return f"Coding gains nothing here: routing reaches the same rate with {_METHODS[key]}."
    least, most = (100 * (coded / rate - 1) for rate in (routed.upper, routed.lower))
    if least == 0:
        return f"Coding gains at most {math.ceil(most * 10) / 10:g}% over the best routing, and perhaps nothing."
    return f"Coding gains {_span(least, most, 1)}% over the best routing, which is time-shared trees."


def _cost_verdict(mbps: float, costs: "Methods", rates: "Methods") -> str:
    """Say in one sentence how much cost coding saves over the cheapest routing."""
    coded, routed = costs.coded, costs.fractional_trees
    if math.isinf(routed.lower):
        return f"Only coding carries {mbps:.10g} Mbit/s."
    if math.isinf(routed.upper):
        return f"No routing that carries {mbps:.10g} Mbit/s was found in time, so what coding saves is not known."
    if coded.lower >= routed.upper * (1 - _SAME_COST):
        key = next(key for key, cost in by_method(costs).items() if coded.lower >= cost.upper * (1 - _SAME_COST))
        return f"Coding saves nothing here: routing costs the same with {_METHODS[key]}."
    most = 100 * (1 - coded.lower / routed.upper)
    if coded.upper >= routed.lower * (1 - _SAME_COST):
        return f"Coding saves at most {math.ceil(most * 10) / 10:g}% of the cost of routing, and perhaps nothing."
    saving = f"Coding saves {_span(100 * (1 - coded.upper / routed.lower), most, 1)}% of the cost of the best routing"
    return saving + (", though it gains no rate." if rates.fractional_trees == rates.coded else ".")


def _cost_text(cost: "Bounds") -> str:
    if math.isinf(cost.upper):
        return "cannot carry it" if math.isinf(cost.lower) else "none found"
    return _span(cost.lower, cost.upper, 3)


def _span(lower: float, upper: float, decimals: int) -> str:
    """Format a value or a range. A range is rounded outwards, so that it still holds the true value."""
    if lower == upper:
        return f"{round(lower, decimals) or lower:.10g}"
    scale = 10**decimals
    return f"{math.floor(lower * scale) / scale:.10g} to {math.ceil(upper * scale) / scale:.10g}"
