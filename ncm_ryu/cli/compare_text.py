"""The output of `ncm compare`: tables, each with a sentence on what coding gains, or JSON."""

import math
from collections.abc import Iterable
from typing import Any

import click

from optimizer.bandwidth.comparison import Methods
from optimizer.bandwidth.verdicts import METHODS, by_method, cost_text, cost_verdict, rate_verdict, span
from optimizer.packing import Comparison
from topologies import Network, Request


def print_mbps(network: Network, request: Request, rates: Methods) -> None:
    ends = ", ".join(request.receivers) if len(request.receivers) <= 8 else f"{len(request.receivers)} receivers"
    click.echo(f"{network.name}: {request.source} to {ends}, on all free capacity and before overhead")
    rows = ((key, span(rate.lower, rate.upper, 3)) for key, rate in by_method(rates).items())
    _print_table(("best rate by", "Mbit/s"), rows)
    click.echo(rate_verdict(rates, "free capacity"))


def print_costs(mbps: float, costs: Methods, rates: Methods) -> None:
    click.echo(f"\nCarrying {mbps:.10g} Mbit/s, where a link's cost is paid for each Mbit/s on it")
    _print_table(("least cost by", "cost"), ((key, cost_text(cost)) for key, cost in by_method(costs).items()))
    click.echo(cost_verdict(mbps, costs, rates))


def print_units(unit_mbps: float, units: Comparison) -> None:
    click.echo(f"\nRequests by rate take one unit of {unit_mbps:g} Mbit/s on a link, however wide it is")
    rows = (
        (key, span(rate.lower, rate.upper, 3), span(rate.lower * unit_mbps, rate.upper * unit_mbps, 3))
        for key, rate in by_method(units).items()
    )
    _print_table(("best rate by", "units", "Mbit/s"), rows)
    click.echo(f"For requests by rate: {rate_verdict(units, 'a free unit flow')}")


def _print_table(titles: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(titles[0], *(Column(title, justify="right") for title in titles[1:]), box=box.SIMPLE_HEAD)
    for key, *cells in rows:
        table.add_row(METHODS[key], *cells)
    Console().print(table)


def comparison_document(units: Comparison, rates: Methods, costs: Methods | None, costed_mbps: float) -> dict[str, Any]:
    """Describe the comparison as `--json` prints it."""
    document: dict[str, Any] = {
        "format": 1,
        **{key: rate.value for key, rate in by_method(units).items()},
        "bounds": _bounds(units),
        "mbps": {key: rate.lower for key, rate in by_method(rates).items()},
        "mbps_bounds": _bounds(rates),
    }
    if costs:
        least = {key: _finite(cost.upper) for key, cost in by_method(costs).items()}
        document["cost"] = {"mbps": costed_mbps, **least, "bounds": _bounds(costs)}
    return document


def _bounds(found: Comparison | Methods) -> dict[str, list[float | None]]:
    return {key: [_finite(each.lower), _finite(each.upper)] for key, each in by_method(found).items()}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
