"""Collects the runs on one network, and draws conclusions from them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any, Self, TypeVar

from emulation.experiments.averages import Document
from emulation.experiments.experiment import Reception, Run
from emulation.testbed.network import Testbed

AnyRun = TypeVar("AnyRun")
_ROUNDING = 1e-3


def setting(testbed: Testbed) -> dict[str, Any]:
    """Describe the testbed, in the fields with which every `results.json` starts."""
    layout = testbed.layout
    return {
        "format": 1,
        "network": layout.network.name,
        "switches": len(layout.network.nodes),
        "unit_mbps": layout.unit_mbps,
        "link_mbps": None if layout.scale else layout.link_mbps,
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
        return kind(**{each.name: record[each.name] for each in fields(kind)})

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
        flag = "--scale" if self.setting.get("scale") else "--unit"
        return found + [
            f"The CPU ({run.cpu:.0%} busy), not the links, limited mode {run.mode}; try a smaller {flag}."
            for run in self.runs
            if run.cpu_limited
        ]
