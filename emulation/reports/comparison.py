"""The report that compares traditional and coded multicast on one network."""

from pathlib import Path

from emulation.experiments.averages import Document
from emulation.experiments.results import Results
from emulation.experiments.sweep import describe
from emulation.reports.files import Picture, save_figure, save_page
from emulation.reports.plots import delay_plot, goodput_plot, link_plot
from emulation.reports.tables import delay_table, modes_table, planned_table, print_table, receivers_table


def report_comparison(document: Document, out: Path, *, quiet: bool = False) -> None:
    """Write the goodput's plot and `report.html`. Print the findings and, unless `quiet`, the tables."""
    results = Results.read(document)
    setting, runs = results.setting, results.runs
    goodput = save_figure(out / "goodput", "Goodput", goodput_plot(runs))
    makers = planned_table, receivers_table, modes_table, delay_table
    tables = [table for make in makers if (table := make(results)).rows]
    pictures = [goodput, Picture("Delay", delay_plot(runs)), Picture("Link use", link_plot(runs))]
    lossy = [f"Link {link} drops {loss:.1%} of its frames." for link, loss in setting["lossy_links"].items()]
    title = f"Traditional and coded multicast on {setting['network']}"
    save_page(
        out / "report.html",
        title,
        [" ".join(results.findings()), " ".join([_method(results), *lossy])],
        [*pictures, *tables],
    )
    if not quiet:
        for table in tables:
            print_table(table)
    print(*results.findings(), f"The report is {out / 'report.html'}", sep="\n", flush=True)


def comparison_findings(document: Document) -> list[str]:
    """Return what coding gained over repeated runs. For a sweep, only say at which points the machine was the limit."""
    if not document["sweep"]:
        return Results.read(document).findings()
    limited = [f"mode {run['mode']} at {describe(run['swept'])}" for run in document["runs"] if run["cpu_limited"]]
    return [f"This machine's processors, not the links, limited {'; '.join(limited)}."] if limited else []


def _method(results: Results) -> str:
    setting = results.setting
    if scale := setting.get("scale"):
        links = f"each link at {scale:g} times its free capacity"
        load = "Each mode was offered the rate that the controller planned for it."
    else:
        links = f"links of {setting['link_mbps']:g} Mbit/s" if setting["link_mbps"] else "links with their own rates"
        load = (
            f"Every mode was offered {results.runs[0].offered_mbps:.3g} Mbit/s of payload; one that cannot carry that "
            "much fills its queues, which shows as loss and as delay."
        )
    switches = f"{setting['switches']} switches on the {setting['datapath']} datapath"
    return f"{switches}, with {links} and delay by {setting['delay_by']}. {load}"
