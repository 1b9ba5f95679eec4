"""`ncm compare`: the best rates with and without coding."""

import json
import math
from typing import TYPE_CHECKING

import click

from ncm_ryu.cli import options
from ncm_ryu.cli.progress import show_progress
from topologies import Network, Request

if TYPE_CHECKING:
    from optimizer.packing import Bounds, Comparison

_METHODS = {
    "single_tree": "one tree",
    "integral_trees": "link-disjoint trees",
    "fractional_trees": "time-shared trees",
    "coded": "coding",
}


@click.command("compare")
@options.network_options
@options.source_option
@options.receivers_option
@options.unit_option
@click.option(
    "--time-limit",
    type=float,
    default=30,
    show_default=True,
    metavar="SECONDS",
    help="A rate that is not proved by then is shown as its bounds.",
)
@options.json_option
def command(
    network: Network, source: str | None, receivers: str | None, unit: float | None, time_limit: float, as_json: bool
) -> None:
    """Say whether coding beats the best routing.

    Gives the best rate to all receivers by one tree, by link-disjoint trees, by time-shared trees and by coding.
    Each link with a free unit flow carries one.
    """
    from optimizer.budget import Budget
    from optimizer.packing import compare_rates

    options.check_time_limit(time_limit)
    request = options.request_from_options(network, source, receivers, 1, unit)
    with show_progress("Packing trees") as report:
        comparison = compare_rates(network, request, Budget(time_limit, report))
    rates: dict[str, Bounds] = {key: getattr(comparison, key) for key in _METHODS}
    if as_json:
        values = {key: rate.value for key, rate in rates.items()}
        bounds = {key: [rate.lower, rate.upper] for key, rate in rates.items()}
        click.echo(json.dumps({"format": 1, **values, "bounds": bounds}))
        return
    _print_rates(network, request, rates)
    click.echo(_verdict(comparison))
    if any(rate.value is None for rate in rates.values()):
        click.echo(f"A range is a rate that was not proved in {time_limit:g} s; a longer --time-limit may narrow it.")


def _print_rates(network: Network, request: Request, rates: dict[str, "Bounds"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    ends = ", ".join(request.receivers) if len(request.receivers) <= 8 else f"{len(request.receivers)} receivers"
    click.echo(f"{network.name}: {request.source} to {ends}, one unit of {request.unit_mbps:g} Mbit/s on each link")
    table = Table("best rate by", *(Column(name, justify="right") for name in ("units", "Mbit/s")), box=box.SIMPLE_HEAD)
    for key, rate in rates.items():
        in_mbps = _span(rate.lower * request.unit_mbps, rate.upper * request.unit_mbps, 3)
        table.add_row(_METHODS[key], _span(rate.lower, rate.upper, 3), in_mbps)
    Console().print(table)


def _verdict(comparison: "Comparison") -> str:
    """Say in one sentence how much coding gains over the best routing."""
    coded, routed = comparison.coded.lower, comparison.fractional_trees
    if coded == 0:
        return "Coding gains nothing here: a receiver cannot be reached over links with a free unit flow."
    if routed.lower == coded:
        key = next(key for key in _METHODS if getattr(comparison, key).lower == coded)
        return f"Coding gains nothing here: routing reaches the same rate with {_METHODS[key]}."
    least, most = (100 * (coded / rate - 1) for rate in (routed.upper, routed.lower))
    if least == 0:
        return f"Coding gains at most {math.ceil(most * 10) / 10:g}% over the best routing, and perhaps nothing."
    return f"Coding gains {_span(least, most, 1)}% over the best routing, which is time-shared trees."


def _span(lower: float, upper: float, decimals: int) -> str:
    """Format a value or a range. A range is rounded outwards, so that it still holds the true value."""
    if lower == upper:
        return f"{round(lower, decimals) or lower:.10g}"
    scale = 10**decimals
    return f"{math.floor(lower * scale) / scale:.10g} to {math.ceil(upper * scale) / scale:.10g}"
