"""`ncm network`: a network as it was read."""

import json
from collections.abc import Sequence

import click

from ncm_ryu.cli import options
from topologies import Network
from topologies.formats import format_names
from topologies.nodelink import to_node_link
from topologies.wording import counted, joined

_WIDEST_NAME = 60  # A longer name overflows its own row, and does not widen the column.
_HELP = f"""Show a network as it was read.

NETWORK is a file, sndlib/NAME, topozoo/NAME, or a built-in name such as fig1, rnd-1, 7copy or 15hybrid. A JSON file is
in node-link form.

The file formats, each also gzipped, are {joined(format_names())}.
"""


@click.command("network", help=_HELP)
@options.network_options
@options.json_option
def command(network: Network, as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(to_node_link(network)))
        return
    click.echo(f"{network.name}: {counted(len(network.nodes), 'node')}, {counted(len(network.links), 'one-way link')}")
    if request := network.request:
        click.echo(f"request: {request.source} to {', '.join(request.receivers)} at rate {request.rate}")
    elif network.terminals:
        click.echo(f"request: {network.terminals[0]} to {', '.join(network.terminals[1])}")
    if network.ids:
        _print_table(("node", "id"), [(node, network.ids.get(node, node)) for node in network.nodes])
    rows = [
        (str(link.id), *(f"{amount:.10g}" for amount in (link.cost, link.delay_ms, link.capacity_mbps, link.load_mbps)))
        for link in network.links
    ]
    headers: tuple[str, ...] = ("link", "cost", "delay (ms)", "capacity (Mbit/s)", "load (Mbit/s)")
    if any(link.loss for link in network.links):
        headers += ("loss (%)",)
        rows = [(*row, f"{100 * link.loss:.10g}") for row, link in zip(rows, network.links, strict=True)]
    _print_table(headers, rows)


def _print_table(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print aligned columns. Rich's tables are too slow for a large network."""
    from rich.cells import cell_len

    table = [headers, *rows]
    first, *widths = (min(max(map(cell_len, column)), _WIDEST_NAME) for column in zip(*table, strict=True))
    lines = (
        "   ".join([name + " " * (first - cell_len(name)), *map(str.rjust, cells, widths)]) for name, *cells in table
    )
    click.echo("\n" + "\n".join(lines))
