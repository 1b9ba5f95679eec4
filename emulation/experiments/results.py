"""Collects the runs on one network, and draws conclusions from them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self, TypeVar

from emulation.experiments.averages import Document
from emulation.experiments.experiment import Reception, Run
from emulation.testbed.network import Testbed

AnyRun = TypeVar("AnyRun")
_ROUNDING = 1e-3
_LONG_WAIT, _QUEUEING = 0.2, 0.6
"""From these values of `Usage.waiting` and `Usage.cpu` on, frames queue for a processor."""


def setting(testbed: Testbed) -> dict[str, Any]:
    """Describe the testbed, in the fields with which every `results.json` starts."""
    layout = testbed.layout
    return {
        "format": 1,
        "network": layout.network.name,
        "switches": len(layout.network.nodes),
        "unit_mbps": layout.unit_mbps,
        "link_mbps": layout.link_mbps if layout.is_uniform else None,
        "scale": layout.scale,
        "recovery_ms": layout.recovery_ms,
        "loss_burst": layout.loss_burst,
        "datapath": testbed.datapath,
        "delay_by": testbed.delay_by,
        "lossy_links": {str(link): loss for link, loss in layout.losses.items()},
    }


def as_document(testbed: Testbed, runs: Sequence[Any]) -> Document:
    """Return the runs on this testbed as `results.json` stores them."""
    return setting(testbed) | {"runs": [asdict(run) for run in runs]}


def read_runs(document: Document, run_type: type[AnyRun], receiver_type: type) -> list[AnyRun]:
    """Turn a document's runs back into their dataclasses, without the keys that those do not have."""

    def build(kind: Any, record: Document) -> Any:
        return kind(**{each.name: record[each.name] for each in fields(kind) if each.name in record})

    return [
        build(
            run_type, run | {"receivers": {name: build(receiver_type, got) for name, got in run["receivers"].items()}}
        )
        for run in document["runs"]
    ]


@dataclass(frozen=True)
class Results:
    """The runs of several modes on one testbed."""

    setting: dict[str, Any]
    runs: Sequence[Run]

    @classmethod
    def read(cls, document: Document) -> Self:
        return cls(
            {key: value for key, value in document.items() if key != "runs"}, read_runs(document, Run, Reception)
        )

    def run(self, mode: str) -> Run | None:
        return next((run for run in self.runs if run.mode == mode), None)

    def delay_excess(self) -> tuple[str, str] | None:
        """If mode `ncm` was later than its plan allows, return the cause in two words, and sentences about it."""
        coded = self.run("ncm")
        excess_ms = [
            got.slowest_ms - got.predicted_ms
            for got in (coded.receivers.values() if coded else ())
            if got.slowest_ms is not None and not got.delay_agrees
        ]
        if not coded or max(excess_ms, default=0.0) <= 0:
            return None
        late = f"The delay was up to {max(excess_ms):.1f} ms above the plan's."
        machine = f"{late} This machine is the limit: its processors do the work of every switch and link, and"
        if any(self.setting["lossy_links"].values()):
            return "lossy links", f"{late} The plan leaves out the wait for frames that the links drop."
        if coded.light_waiting >= _LONG_WAIT:
            return "machine busy", (
                f"{machine} frames had to wait for one {coded.light_waiting:.0%} of the time. Close other programs, "
                "give the machine more cores, or try a smaller --unit."
            )
        if coded.light_cpu >= _QUEUEING:
            return "machine busy", (
                f"{machine} were {coded.light_cpu:.0%} busy, so frames queued at each hop. Try a smaller --unit."
            )
        return (
            "cause unknown",
            f"{late} The processors were only {coded.light_cpu:.0%} busy, so load does not explain it.",
        )

    def findings(self) -> list[str]:
        """Return sentences that say what coding gained, and which runs the CPU limited."""
        found, coded = [], self.run("ncm")
        for mode, name in (("tm", "one tree"), ("tm-multi", "the best time-sharing of trees")):
            if coded and (other := self.run(mode)) and other.worst_mbps:
                ratio = coded.worst_mbps / other.worst_mbps
                # The planned rates decide, so that noise in a measurement is not taken for a gain.
                gains = coded.planned_mbps > other.planned_mbps * (1 + _ROUNDING)
                gain = "Coding gives" if gains else "Coding gains nothing here: it gives"
                found.append(f"{gain} the worst-served receiver {ratio:.2f} times the goodput of {name}.")
        if coded and not coded.coding_links:
            found.append("The plan needs no coding link.")
        if excess := self.delay_excess():
            found.append(excess[1])
        elif (waiting := max(run.waiting for run in self.runs)) >= _LONG_WAIT:
            found.append(
                f"This machine was busy: at full load, frames had to wait for a processor up to {waiting:.0%} of the "
                "time, which adds to the delays measured there."
            )
        flag = "--scale" if self.setting.get("scale") else "--unit"
        return found + [
            f"This machine's CPU ({max(run.cpu, run.light_cpu):.0%} busy), not the links, limited mode {run.mode}; "
            f"try a smaller {flag}."
            for run in self.runs
            if run.cpu_limited
        ]
