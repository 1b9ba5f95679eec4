"""`ncm compare`: the best rates, and the least costs, with and without coding."""

import json

import click

from ncm_ryu.cli import options
from ncm_ryu.cli.progress import show_progress
from topologies import Network


@click.command("compare")
@options.network_options
@options.source_option
@options.receivers_option
@click.option("--mbps", metavar="N|max", help="Also give the least cost of this rate, with and without coding.")
@options.unit_option
@click.option(
    "--time-limit",
    type=float,
    default=30,
    show_default=True,
    metavar="SECONDS",
    help="A rate or cost that is not proved by then is shown as its bounds.",
)
@options.json_option
def command(
    network: Network,
    source: str | None,
    receivers: str | None,
    mbps: str | None,
    unit: float | None,
    time_limit: float,
    as_json: bool,
) -> None:
    """Say whether coding beats the best routing.

    Gives the best rate to all receivers in Mbit/s by one tree, by time-shared trees and by coding. The rates in unit
    flows follow, for which each link with a free unit flow carries one.
    """
    from ncm_ryu.cli.compare_text import comparison_document, print_costs, print_mbps, print_units
    from optimizer.bandwidth import Demand
    from optimizer.bandwidth.comparison import compare_costs, compare_mbps, free_capacities
    from optimizer.bandwidth.verdicts import by_method
    from optimizer.budget import Budget
    from optimizer.packing import compare_rates

    options.check_time_limit(time_limit)
    request = options.request_from_options(network, source, receivers, 1, unit)
    demand = Demand(request.source, request.receivers, options.parse_mbps(mbps))
    with show_progress("Packing trees") as report:
        budget = Budget(time_limit, report)
        capacities = free_capacities(network, demand)
        costs = None if mbps is None else compare_costs(capacities, budget.part(1 / 2))
        rates = compare_mbps(capacities, budget.part(1 / 2))
        units = compare_rates(network, request, budget)
    costed_mbps = demand.mbps or rates.coded.lower
    if as_json:
        click.echo(json.dumps(comparison_document(units, rates, costs, costed_mbps)))
        return
    print_mbps(network, request, rates)
    if costs:
        print_costs(costed_mbps, costs, rates)
    print_units(request.unit_mbps, units)
    if any(each.value is None for found in (rates, costs, units) if found for each in by_method(found).values()):
        click.echo(f"A range is a value that was not proved in {time_limit:g} s; a longer --time-limit may narrow it.")
