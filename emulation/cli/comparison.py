"""How `run_benchmark.py` lays a scenario out and measures one mode on it, as its flags ask."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from emulation.experiments.experiment import (
    GROUP,
    Run,
    mbps_session,
    measure,
    measure_mbps,
    multicast_session,
    offered_mbps,
)
from emulation.experiments.installed import planned_mbps
from emulation.experiments.own_stream import own_run
from emulation.experiments.program_run import Offer, ProgramRun, Programs
from emulation.experiments.scaling import scaled_layout, within_host_links
from emulation.experiments.scenario import Scenario
from emulation.experiments.sweep import RECOVERY, Sweeps, Trial
from emulation.experiments.topo_scenario import TopoScenario
from emulation.reports.programs import CAPTURE, PROGRAMS, run_folder, save_outcomes
from emulation.testbed.capture import capture
from emulation.testbed.layout import Layout
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import PAYLOAD_SHARE
from topologies import Request
from topologies.model import DEFAULT_UNIT_MBPS


@dataclass(frozen=True)
class Comparison:
    """How the modes are compared, on whichever network. `by_mbps` is set for a request of `mbps`, or for the most."""

    modes: Sequence[str]
    duration_s: float
    tree: str
    losses: Sequence[str]
    recovery_ms: float
    unit_mbps: float | None
    by_mbps: bool
    mbps: float | None
    scale: float | None
    programs: Programs | None = None
    capture: bool = False

    def sizes(self, scenario: Scenario, sweeps: Sweeps) -> list[float]:
        """Return the unit flows, or for a request in Mbit/s the scales, that suit this machine. The first is best.

        A sender of the user's that chooses its own rate also decides the load, so the links are not slowed for it.
        """
        send = self.programs and self.programs.send
        own_rate = bool(send and not send.uses("mbps"))
        if not self.by_mbps:
            units = scenario.units_mbps()
            has_rates = isinstance(scenario, TopoScenario) and scenario.has_rates
            return [DEFAULT_UNIT_MBPS] if own_rate and not has_rates else units
        if self.scale or own_rate:
            return [self.scale or 1.0]
        recovery_ms = max(sweeps.get(RECOVERY.key, [self.recovery_ms]))
        mbps = within_host_links(scenario, self.mbps, recovery_ms)
        return [scaled_layout(scenario, mbps, self.scale, self.losses, recovery_ms).scale or 1.0]

    def at(self, scenario: Scenario, trial: Trial) -> "Comparison":
        """Return the comparison with the trial's loss and recovery time, and a rate that the hosts' links carry."""
        recovery_ms = trial.recovery_ms(self.recovery_ms)
        mbps = within_host_links(scenario, self.mbps, recovery_ms) if self.by_mbps else None
        return replace(self, losses=trial.losses(self.losses), recovery_ms=recovery_ms, mbps=mbps)

    def layout(self, scenario: Scenario, size: float) -> Layout:
        if self.by_mbps:
            return scaled_layout(scenario, self.mbps, size, self.losses, self.recovery_ms)
        return scenario.layout(self.unit_mbps or size, self.losses, self.recovery_ms)

    def scaled_mbps(self, layout: Layout) -> float | None:
        """Return the rate to ask for on a scaled layout, or None for the most."""
        return self.mbps and layout.scale and self.mbps * layout.scale

    def measure(self, testbed: Testbed, scenario: Scenario, trial: Trial, mode: str, out: Path, label: str) -> Run:
        """Measure one mode. `label` names this trial's folders in `out`, and is empty for a single run."""
        request, layout = scenario.request, testbed.layout
        by_rate: dict[str, dict[str, Any]] = {"tm": {"tree": self.tree}, "ncm": {"paths": scenario.paths}}
        fields = {"tree": self.tree} if layout.scale else by_rate.get(mode, {})
        with contextlib.ExitStack() as stack:
            if self.capture:
                stack.enter_context(capture(testbed, stack.enter_context(run_folder(out, CAPTURE, label, mode))))
            if self.programs:
                folder = stack.enter_context(run_folder(out, PROGRAMS, label, mode))
                return self._run_programs(testbed, request, trial, mode, folder, fields)
            if layout.scale:
                mbps = self.scaled_mbps(layout)
                return measure_mbps(testbed, request, mode, self.duration_s, mbps, load=trial.load, **fields)
            return measure(testbed, request, mode, self.duration_s, load=trial.load, **fields)

    def _run_programs(
        self, testbed: Testbed, request: Request, trial: Trial, mode: str, folder: Path, fields: dict[str, Any]
    ) -> Run:
        assert self.programs
        layout, load = testbed.layout, trial.load
        with contextlib.ExitStack() as stack:
            if layout.scale:
                opened = mbps_session(testbed, request, mode, self.scaled_mbps(layout), **fields)
                session, planned = stack.enter_context(opened)
                offered = load.offered_mbps(PAYLOAD_SHARE * planned)
            else:
                session = stack.enter_context(multicast_session(testbed, request, mode=mode, **fields))
                planned = planned_mbps(session, request, layout.unit_mbps)
                offered = load.offered_mbps(offered_mbps(request, layout.unit_mbps), rate=request.rate)
            offer = Offer(GROUP, mode, offered, load.size(), self.duration_s)
            run = ProgramRun(testbed, request, self.programs, offer, folder)
            stack.callback(lambda: save_outcomes(folder, run.outcomes()))
            return own_run(layout, request, session, planned, run.observe())
