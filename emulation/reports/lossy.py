"""The report of runs on lossy links."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from emulation.experiments.lossy import LossyRun
from emulation.reports.files import Picture, save, save_json, save_page
from emulation.reports.plots import COLOURS, new_axes, png
from emulation.reports.tables import Table, print_table


def report_loss(setting: dict[str, Any], runs: Sequence[LossyRun], out: Path) -> None:
    """Write `results.json`, `delivery.png` and `report.html`, and print the delivery at each level of loss."""
    common = {key: value for key, value in setting.items() if key != "lossy_links"}
    save_json(out / "results.json", common | {"runs": [asdict(run) for run in runs]})
    by_mode = {mode: [run for run in runs if run.mode == mode] for mode in dict.fromkeys(run.mode for run in runs)}
    figure, axes = new_axes()
    for mode, own in by_mode.items():
        points = [100 * run.link_loss for run in own], [100 * run.delivered for run in own]
        axes.plot(*points, "o-", color=COLOURS[mode], label=f"{mode} (link cost {own[0].link_cost:g})")
    axes.set(xlabel="frames that each link drops (%)", ylabel="datagrams delivered (%)")
    axes.grid(axis="y", color="0.9")
    picture = png(figure)
    save(out / "delivery.png", picture)
    rows = [
        (f"{100 * level[0].link_loss:g}%", *(f"{run.delivered:.1%}" for run in level))
        for level in zip(*by_mode.values(), strict=True)
    ]
    table = Table("Datagrams delivered, mean of the receivers", ("link loss", *by_mode), rows)
    corrupt = sum(got.corrupt for run in runs for got in run.receivers.values())
    method = (
        f"Each mode sent below its own rate, at least {min(run.sent for run in runs)} datagrams for each point. "
        f"{corrupt} arrived corrupt."
    )
    save_page(
        out / "report.html", f"Random loss on {setting['network']}", [method], [Picture("Delivery", picture), table]
    )
    print_table(table)
    print(method, f"The report is {out / 'report.html'}", sep="\n")
