"""Runs a script's experiment once, or repeatedly and over a sweep, and writes the results."""

import itertools
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click

from emulation.experiments.averages import Document, Sample, average
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import RECEIVERS, Sweeps, Trial, describe, with_receivers
from emulation.experiments.versions import machine, versions
from emulation.reports.files import prepare_folder, save_json
from emulation.reports.journal import Journal
from emulation.reports.runs_csv import save_runs_csv
from emulation.reports.series import PLOTS, report_series
from ncm_ryu.doctor.machine import has_kernel_datapath, has_netem
from topologies import BadInput, NcmError

Choice = TypeVar("Choice")
MAX_TRIALS = 10_000
_MAX_DATAGRAMS_PER_S = 100_000
_HOPELESS = 3
"""A series ends if this many runs fail before any has worked."""


class Step(NamedTuple):
    """The work of one testbed, after which a series can be interrupted. `name` tells a trial's steps apart."""

    name: str
    measure: Callable[[], Document]


@dataclass(frozen=True)
class Series:
    """What `--repeat`, `--sweep`, `--seed` and `--fresh` ask for. `flags` holds the script's other arguments."""

    repeat: int = 1
    sweeps: Sweeps = field(default_factory=dict)
    seed: int = 0
    fresh: bool = False
    flags: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (count := self.repeat * math.prod(map(len, self.sweeps.values()))) > MAX_TRIALS:
            raise BadInput(f"--repeat and --sweep ask for {count:,} runs; the most is {MAX_TRIALS:,}")
        for load in (trial.load for trial in self.trials()):
            if load.mbps and load.mbps * 125_000 / load.size() > _MAX_DATAGRAMS_PER_S:
                raise BadInput(
                    f"--sweep: {load.mbps:g} Mbit/s in datagrams of {load.size()} bytes is more than the "
                    f"{_MAX_DATAGRAMS_PER_S:,} datagrams a second that the sender can make"
                )

    @property
    def single(self) -> bool:
        """Whether the experiment runs just once, as it does with neither `--repeat` nor `--sweep`."""
        return self.repeat == 1 and not self.sweeps

    def trials(self) -> list[Trial]:
        """Return the trials. Each repetition visits every point, so that a change in the machine affects them alike."""
        points = [dict(zip(self.sweeps, values, strict=True)) for values in itertools.product(*self.sweeps.values())]
        return [
            Trial(index + 1, self.seed + index, point, self.sweeps) for index in range(self.repeat) for point in points
        ]

    def largest(self, scenario: Scenario, *, named: bool) -> Scenario:
        """Return the scenario with the most receivers that any trial has."""
        counts = self.sweeps.get(RECEIVERS.key)
        return with_receivers(scenario, int(max(counts)), named=named) if counts else scenario

    def open(self, out: Path, *inputs: object) -> "Runner":
        """Prepare to measure into `out`. `inputs` is what the flags do not say, such as the network in a file."""
        return Runner(self, out, inputs)


class Runner:
    """Measures a series into one folder, and takes over what an earlier start with the same settings finished."""

    def __init__(self, series: Series, out: Path, inputs: Sequence[object]) -> None:
        self._series, self._out = series, out
        self._origin = {"seed": series.seed, "versions": versions(), "machine": machine()}
        self._choices: dict[str, Any] = {}
        self.samples: list[Sample] = []
        """What has been measured so far, before it is averaged."""
        self._failures: list[str] = []
        testbed = has_kernel_datapath(), has_netem(), os.environ.get("NCM_MANAGER")
        self._journal = Journal(out, [series.flags, list(series.sweeps.items()), inputs, self._origin, testbed])

    def choose(self, name: str, chooser: Callable[[], Choice]) -> Choice:
        """Make a choice that could come out differently next time, and keep it, as JSON, for the whole series."""
        earlier = self._earlier(name)
        choice: Choice = chooser() if earlier is None else earlier
        self._choices[name] = choice
        return choice

    def run(
        self,
        plan: Callable[[Trial], Sequence[Step]],
        report: Callable[[Document, Path], None],
        findings: Callable[[Document], Sequence[str]] = lambda _: (),
    ) -> Document:
        """Measure the steps that `plan` gives for each trial, write the results, and return them.

        Every trial is planned before the first is measured, so `plan` is the place to refuse one. `report` presents a
        single run, and `findings` adds sentences to the report of a series.
        """
        series, out = self._series, self._out
        steps = [(trial, step) for trial in series.trials() for step in plan(trial)]
        prepare_folder(out)
        if series.single:
            self.samples = [Sample(1, trial.seed, {}, step.measure()) for trial, step in steps]
        else:
            self._measure(steps)
        document = average(self.samples) | self._origin | {"repeat": series.repeat, "sweep": series.sweeps}
        document["arguments"] = series.flags
        save_runs_csv(out, self.samples)
        save_json(out / "results.json", document)
        if series.single:
            report(document, out)
        else:
            report_series(document, out, [*findings(document), *self._missing()])
        if self._failures:
            raise self._failed()
        return document

    def _missing(self) -> list[str]:
        return [f"The figures lack {len(self._failures)} of the runs, which failed."] if self._failures else []

    def _failed(self) -> NcmError:
        return NcmError("\n".join(["these runs failed, and the same command tries them again:", *self._failures]))

    def _earlier(self, key: object) -> Any:
        return None if self._series.single or self._series.fresh else self._journal.read(key)

    def _measure(self, steps: Sequence[tuple[Trial, Step]]) -> None:
        if self._series.fresh:
            self._journal.clear()
        keys = [[trial.repeat, trial.swept, step.name, self._choices] for trial, step in steps]
        kept = [self._earlier(key) for key in keys]
        left = kept.count(None)
        self._announce(len(steps), left)
        for name, choice in self._choices.items():
            self._journal.write(name, choice)
        start_s, measured = time.monotonic(), 0
        for number, ((trial, step), key, document) in enumerate(zip(steps, keys, kept, strict=True), 1):
            if document is None:
                repeat = f"repeat {trial.repeat} of {self._series.repeat}" if self._series.repeat > 1 else ""
                words = describe(trial.swept), step.name, repeat
                wait = _time_left((time.monotonic() - start_s) / measured * (left - measured)) if measured else ""
                label = ", ".join(filter(None, words))
                print(f"[{number}/{len(steps)}] {label}{wait}", flush=True)
                measured += 1
                if (document := self._attempt(step, label)) is None:
                    continue
                self._journal.write(key, document)
            if not self.samples:
                self._remove_reports()
            self.samples.append(Sample(trial.repeat, trial.seed, trial.swept, document))
            if measured:
                save_runs_csv(self._out, self.samples)
        if not self.samples:
            raise self._failed()

    def _attempt(self, step: Step, label: str) -> Document | None:
        """Measure a step, or note its failure, so that one point which cannot work does not hold up the others."""
        try:
            return step.measure()
        except NcmError as error:
            click.echo(f"warning: this run failed: {error}", err=True)
            self._failures.append(f"{label}: {error}")
        if not self.samples and len(self._failures) >= _HOPELESS:
            raise self._failed()
        return None

    def _announce(self, total: int, left: int) -> None:
        if not left:
            note = f"all {total} runs were already measured with these settings; give --fresh to measure them again"
        elif left < total:
            note = f"resuming: {total - left} of {total} runs were already measured with these settings"
        elif self._journal.has_neighbours() and not self._series.fresh:
            note = f"the earlier runs in {self._out} had other settings or software, so none of them is used"
        else:
            command = "the same command without --fresh" if self._series.fresh else "the same command"
            note = f"if this is interrupted, {command} goes on where it stopped"
        click.echo(f"note: {note}", err=True)

    def _remove_reports(self) -> None:
        """Remove the reports of an earlier command, which would not match the new `runs.csv`."""
        plots = (f"{name}.{kind}" for name in PLOTS for kind in ("png", "pdf"))
        for name in ("results.json", "report.html", "video.png", *plots):
            (self._out / name).unlink(missing_ok=True)


def _time_left(seconds: float) -> str:
    return f" (about {seconds:.0f} s left)" if seconds < 100 else f" (about {seconds / 60:.0f} min left)"
