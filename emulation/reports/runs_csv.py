"""Writes `runs.csv`, which has a row for each run and receiver."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from emulation.experiments.averages import Sample
from emulation.reports.files import save
from optimizer.export.output import escape_formula

_SETTING = ("unit_mbps", "link_mbps", "scale", "recovery_ms", "loss_burst", "datapath", "delay_by", "format")


def save_runs_csv(out: Path, samples: Sequence[Sample]) -> None:
    rows = [row for sample in samples for row in _rows(sample)]
    header = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(header)
    # Every text is quoted, for spreadsheets that also split at a semicolon or a tab.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([_cell(row.get(key)) for key in header] for row in rows)
    save(out / "runs.csv", text.getvalue().encode(errors="backslashreplace"))


def _rows(sample: Sample) -> Iterator[dict[str, Any]]:
    document = sample.document
    for run in document["runs"]:
        for name, got in run["receivers"].items():
            row = {"network": document["network"], **sample.swept, "repeat": sample.repeat, "seed": sample.seed}
            row |= {"mode": run["mode"], "receiver": name, **got, **run, **{key: document[key] for key in _SETTING}}
            yield {key: value for key, value in row.items() if not isinstance(value, dict | list)}


def _cell(value: object) -> object:
    if isinstance(value, str):
        return escape_formula(value)
    return int(value) if isinstance(value, bool) else value
