"""Joins the results of repeated runs into means with 95% confidence intervals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from scipy.special import stdtrit

Document = dict[str, Any]
"""What `results.json` holds: a testbed's setting, and its `runs`."""
INTERVAL = "_ci95"
"""Ends the key under which a figure's interval is stored."""


class Sample(NamedTuple):
    """What one testbed measured, in this repetition and at this point of the sweep."""

    repeat: int
    seed: int
    swept: Mapping[str, float]
    document: Document


def interval(values: Sequence[float]) -> list[float] | None:
    """Return Student's 95% confidence interval of the mean, or None if there are fewer than two values."""
    if len(values) < 2:
        return None
    mean = statistics.mean(values)
    half = float(stdtrit(len(values) - 1, 0.975)) * statistics.stdev(values) / math.sqrt(len(values))
    return [mean - half, mean + half]


def average(samples: Sequence[Sample]) -> Document:
    """Return one document, with a run for each mode at each point that holds the means over the repetitions.

    The setting at its top is the first sample's. In a sweep, each run names its point under `swept`, and has under
    `setting` whatever differs between the points.
    """
    first = samples[0].document
    varying = [key for key in first if key != "runs" and any(each.document[key] != first[key] for each in samples)]
    groups = defaultdict(list)
    for sample in samples:
        point = {"swept": dict(sample.swept), "setting": {key: sample.document[key] for key in varying}}
        for run in sample.document["runs"]:
            groups[*sample.swept.values(), run["mode"], run.get("link_loss")].append(
                run | point if sample.swept else run
            )
    return first | {"runs": [_average_run(runs) for runs in groups.values()]}


def _average_run(runs: Sequence[Document]) -> Document:
    joined: Document = _mean(runs) | {"repeats": len(runs)}
    if len(runs) == 1:
        return joined
    if "cpu_limited" in joined:
        joined["cpu_limited"] = any(run["cpu_limited"] for run in runs)
    joined |= _intervals(runs, [key for key in ("measured_mbps", "bytes_ratio") if key in joined])
    for name, got in joined["receivers"].items():
        got |= _intervals([run["receivers"][name] for run in runs], list(got))
    return joined


def _intervals(records: Sequence[Document], keys: Sequence[str]) -> Document:
    columns = {key: [record[key] for record in records if record.get(key) is not None] for key in keys}
    return {key + INTERVAL: interval(values) for key, values in columns.items() if all(map(_is_number, values))}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _mean(values: Sequence[Any]) -> Any:
    """Average JSON values of one shape, leaving out nulls. A flag must hold in all, and differing texts are listed."""
    values = [value for value in values if value is not None]
    if not values:
        return None
    first = values[0]
    if isinstance(first, dict):
        return {key: _mean([value.get(key) for value in values]) for key in first}
    if isinstance(first, list):
        return [_mean(column) for column in zip(*values, strict=False)]
    if isinstance(first, str):
        return " / ".join(dict.fromkeys(values))
    return all(values) if isinstance(first, bool) else statistics.mean(values)
