"""Writes results into the output folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from emulation.cli.command import hand_over
from emulation.experiments.results import Results
from emulation.reports.plots import delay_plot, goodput_plot, link_plot
from emulation.reports.tables import Table, delay_table, modes_table, print_table, receivers_table
from optimizer.export.output import write_atomically
from optimizer.export.pages import render_page


class Picture(NamedTuple):
    title: str
    png: bytes


def save(path: Path, content: bytes) -> None:
    write_atomically(path, content)
    hand_over(path)


def save_json(path: Path, document: object) -> None:
    save(path, (json.dumps(document, indent=1, allow_nan=False) + "\n").encode())


def save_page(path: Path, title: str, paragraphs: Sequence[str], parts: Sequence[Table | Picture]) -> None:
    save(path, render_page("emulation.reports", title, paragraphs=paragraphs, parts=parts))


def report(results: Results, out: Path, *, quiet: bool = False) -> None:
    setting, runs = results.setting, results.runs
    save_json(out / "results.json", results.document())
    goodput = goodput_plot(runs)
    save(out / "goodput.png", goodput)
    tables = [table for table in (receivers_table(results), modes_table(results), delay_table(results)) if table.rows]
    pictures = [Picture("Goodput", goodput), Picture("Delay", delay_plot(runs)), Picture("Link use", link_plot(runs))]
    method = (
        f"{setting['switches']} switches on the {setting['datapath']} datapath, with links of "
        f"{setting['unit_mbps']:g} Mbit/s and delay by {setting['delay_by']}. Every mode was offered "
        f"{runs[0].offered_mbps:.3g} Mbit/s of payload; one that cannot carry that much fills its queues, "
        "which shows as loss and as delay."
    )
    lossy = [f"Link {link} drops {loss:.1%} of its frames." for link, loss in setting["lossy_links"].items()]
    title = f"Traditional and coded multicast on {setting['network']}"
    save_page(
        out / "report.html", title, [" ".join(results.findings()), " ".join([method, *lossy])], [*pictures, *tables]
    )
    for table in () if quiet else tables:
        print_table(table)
    print(*results.findings(), f"The report is {out / 'report.html'}", sep="\n", flush=True)
