"""The tables of results, which appear both on the terminal and in the HTML report."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as RichTable
from rich.text import Text

from emulation.experiments.results import Results


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def milliseconds(value: float | None) -> str:
    return "–" if value is None else f"{value:.1f}"


def receivers_table(results: Results) -> Table:
    header = "mode", "receiver", "goodput Mbit/s", "loss", "corrupt", "delay p50 ms", "p95", "p99"
    rows = [
        (
            *(run.mode, name, f"{got.goodput_mbps:.2f}", f"{got.loss:.1%}", str(got.corrupt)),
            *map(milliseconds, (got.delay_p50_ms, got.delay_p95_ms, got.delay_p99_ms)),
        )
        for run in results.runs
        for name, got in run.receivers.items()
    ]
    return Table("What each receiver got", header, rows)


def planned_table(results: Results) -> Table:
    """Set the planned rate beside the worst receiver's. The table has no rows unless the request was in Mbit/s."""
    scale = results.setting.get("scale") or 1
    rows = [
        (
            *(run.mode, f"{run.planned_mbps:.2f}", f"{measured:.2f}", f"{measured / run.planned_mbps:.1%}"),
            *(f"{run.planned_mbps / scale:.1f}", f"{measured / scale:.1f}"),
        )
        for run in results.runs
        if (measured := run.measured_mbps) is not None
    ]
    header = "mode", "planned", "measured", "of plan", "planned, unscaled", "measured, unscaled"
    return Table(f"Planned and measured Mbit/s of IP packets, at scale {scale:g}", header, rows)


def modes_table(results: Results) -> Table:
    header = "mode", "planned Mbit/s", "cost", "coding links", "flows", "groups", "relays", "links used", "CPU"
    rows = [
        (
            *(run.mode, f"{run.planned_mbps:.3g}", f"{run.link_cost:.5g}"),
            *map(str, (run.coding_links, run.flows, run.groups, run.relays)),
            f"{sum(use > 0.05 for use in run.link_use.values())} of {len(run.link_use)}",
            f"{run.cpu:.0%}",
        )
        for run in results.runs
    ]
    return Table("What each mode took", header, rows)


def delay_table(results: Results) -> Table:
    """Set the predicted delay beside the measured one. The table has no rows unless mode `ncm` ran by rate."""
    coded = None if results.setting.get("scale") else results.run("ncm")
    excess = results.delay_excess()
    no = f"no: {excess[0]}" if excess else "no"
    rows = [
        (
            name,
            *map(milliseconds, (got.plan_delay_ms, got.predicted_ms, got.slowest_ms)),
            "yes" if got.delay_agrees else no,
        )
        for name, got in (coded.receivers.items() if coded else ())
    ]
    header = "receiver", "plan ms", "with filling", "measured", "within 15% or 3 ms"
    return Table("Delay of a generation's slowest datagram (ncm at 80% load)", header, rows)


def networks_table(all_results: Sequence[Results]) -> Table:
    """Summarize each network in one row. Goodputs are the worst receiver's, in unit flows."""
    rows = []
    for results in all_results:
        unit, coded = results.setting["unit_mbps"], results.run("ncm")
        assert coded, "`all` runs every mode"
        got = list(coded.receivers.values())
        rows.append(
            (
                *(results.setting["network"], f"{unit:g}"),
                *(f"{run.worst_mbps / unit:.2f}" for run in results.runs),
                *(f"{coded.worst_mbps / coded.planned_mbps:.0%}", f"{coded.coding_links:g}"),
                f"{sum(each.corrupt for run in results.runs for each in run.receivers.values()):g}",
                milliseconds(statistics.fmean(each.predicted_ms for each in got)),
                milliseconds(statistics.fmean(each.slowest_ms or 0 for each in got)),
                f"{sum(each.delay_agrees for each in got)}/{len(got)}",
            )
        )
    modes = [run.mode for run in all_results[0].runs]
    header = "network", "unit", *modes, "of plan", "coding links", "corrupt", "predicted ms", "measured ms", "agree"
    return Table("All networks: the worst receiver's goodput in units", header, rows)


def print_table(table: Table) -> None:
    widths = [max(map(len, (*name.split(), *cells))) for name, *cells in zip(table.header, *table.rows, strict=True)]
    columns = (
        Column(name, justify="right" if index else "left", min_width=widths[index])
        for index, name in enumerate(table.header)
    )
    drawn = RichTable(*columns, title=table.title, title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    console = Console()
    # Rich narrows the widest columns first, even below their least width, so give it room for whole headers.
    whole = sum(max(width, len(name)) + 2 for width, name in zip(widths, table.header, strict=True)) + 3
    if sum(widths) + 2 * len(widths) + 6 > console.width:
        console.width = max(console.width, whole)
    console.print(drawn)
