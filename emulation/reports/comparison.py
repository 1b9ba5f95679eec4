"""The report that compares traditional and coded multicast on one network."""

from pathlib import Path

from emulation.experiments.results import Results
from emulation.reports.files import Picture, save, save_json, save_page
from emulation.reports.plots import delay_plot, goodput_plot, link_plot
from emulation.reports.tables import delay_table, modes_table, print_table, receivers_table


def report_comparison(results: Results, out: Path, *, quiet: bool = False) -> None:
    """Write `results.json`, `goodput.png` and `report.html`. Print the findings and, unless `quiet`, the tables."""
    setting, runs = results.setting, results.runs
    save_json(out / "results.json", results.document())
    goodput = goodput_plot(runs)
    save(out / "goodput.png", goodput)
    tables = [table for table in (receivers_table(results), modes_table(results), delay_table(results)) if table.rows]
    pictures = [Picture("Goodput", goodput), Picture("Delay", delay_plot(runs)), Picture("Link use", link_plot(runs))]
    method = (
        f"{setting['switches']} switches on the {setting['datapath']} datapath, with links of "
        f"{setting['link_mbps']:g} Mbit/s and delay by {setting['delay_by']}. Every mode was offered "
        f"{runs[0].offered_mbps:.3g} Mbit/s of payload; one that cannot carry that much fills its queues, "
        "which shows as loss and as delay."
    )
    lossy = [f"Link {link} drops {loss:.1%} of its frames." for link, loss in setting["lossy_links"].items()]
    title = f"Traditional and coded multicast on {setting['network']}"
    save_page(
        out / "report.html", title, [" ".join(results.findings()), " ".join([method, *lossy])], [*pictures, *tables]
    )
    if not quiet:
        for table in tables:
            print_table(table)
    print(*results.findings(), f"The report is {out / 'report.html'}", sep="\n", flush=True)
