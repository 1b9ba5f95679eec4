"""What a run keeps of the user's own programs and of the links' frames, and the report on those programs."""

import contextlib
import json
import signal
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from emulation.experiments.averages import Document
from emulation.experiments.results import Results
from emulation.reports.files import Picture, prepare_folder, save_figure, save_json, save_page
from emulation.reports.plots import delay_plot, goodput_plot, link_plot
from emulation.reports.tables import Table, modes_table, print_table, receivers_table
from emulation.system.ownership import hand_over

PROGRAMS, CAPTURE = "programs", "capture"
_ENDINGS = {PROGRAMS: (".out", ".err"), CAPTURE: (".pcap",)}
_OUTCOMES = "programs.json"


@contextlib.contextmanager
def run_folder(out: Path, kind: str, *parts: str) -> Iterator[Path]:
    """Yield the folder for one run's `PROGRAMS` or `CAPTURE`, without the files that an earlier run left there."""
    folder = out.joinpath(kind, *parts)
    prepare_folder(folder)
    for file in folder.iterdir():
        if file.suffix in _ENDINGS[kind] and not file.is_dir():
            file.unlink()
    try:
        yield folder
    finally:
        for file in folder.rglob("*"):
            hand_over(file)


def save_outcomes(folder: Path, outcomes: Sequence[Mapping[str, Any]]) -> None:
    save_json(folder / _OUTCOMES, {"format": 1, "programs": outcomes})


def program_findings(document: Document) -> list[str]:
    """Say in which modes the stream was more than the plan or the machine could carry."""
    found = []
    for run in document["runs"]:
        if run["cpu_limited"]:
            found.append(f"This machine's processors, not the links, limited mode {run['mode']}.")
        elif run["offered_mbps"] > run["planned_mbps"] and not document["sweep"]:
            found.append(
                f"The sender's {run['offered_mbps']:.3g} Mbit/s were more than the {run['planned_mbps']:.3g} Mbit/s "
                f"that were planned in mode {run['mode']}."
            )
    return list(dict.fromkeys(found))


def report_programs(document: Document, out: Path) -> None:
    """Write the goodput's plot and `report.html` for a single run of the user's programs, and print the tables."""
    results = Results.read(document)
    runs = results.runs
    goodput = save_figure(out / "goodput", "Goodput", goodput_plot(runs))
    pictures = [goodput, Picture("Delay", delay_plot(runs)), Picture("Link use", link_plot(runs))]
    tables = [receivers_table(results), modes_table(results), _programs_table(out, [run.mode for run in runs])]
    commands = [
        f"The {role} command was: {text}" for role in ("send", "receive") if (text := document["arguments"][role])
    ]
    method = "The figures compare the UDP packets that left the source with those that reached each receiver's host."
    findings = program_findings(document)
    title = f"Your own programs on {document['network']}"
    save_page(out / "report.html", title, [*findings, *commands, method], [*pictures, *tables])
    for table in tables:
        print_table(table)
    print(*findings, f"The report is {out / 'report.html'}", sep="\n", flush=True)


def _programs_table(out: Path, modes: Sequence[str]) -> Table:
    rows = [
        (mode, each["host"], each["role"], _ending(each), f"{PROGRAMS}/{mode}/{each['stdout']}")
        for mode in modes
        for each in json.loads((out / PROGRAMS / mode / _OUTCOMES).read_text())["programs"]
    ]
    return Table("How each program ended", ("mode", "host", "role", "end", "output"), rows)


def _ending(outcome: Mapping[str, Any]) -> str:
    status = outcome["exit_status"]
    if outcome["stopped"]:
        return f"stopped: {outcome['stopped']}"
    return f"status {status}" if status >= 0 else str(signal.strsignal(-status))
