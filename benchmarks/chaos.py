"""Seeded random faults, requests and joins under traffic, on real switches (needs root) or in the simulation."""

import gc
import json
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import click
from chaos_rig.emulated import Emulated
from chaos_rig.site import Violation, random_layout
from chaos_rig.sites import open_site
from chaos_rig.traffic import Traffic
from chaos_rig.trial import Tally, Trial

from emulation.system.isolation import isolate
from emulation.system.processes import environment_variable
from ncm_ryu.cli import Command

_SWITCHES = 6
_GC_THRESHOLD = 20_000
_SHOWN_LOG_LINES = 300
_SHOWN_CHARACTERS = 200
_EVENTS_PER_SEED = 500
"""The simulation starts afresh with the next seed after this many events, so that a failure is quick to repeat."""


def run_trial(events: int, seed: int, *, simulated: bool) -> Tally:
    layout, traffic = random_layout(_SWITCHES, seed), Traffic()
    with open_site(layout, traffic.tap, simulated=simulated) as site:
        tally = Trial(site, layout, traffic, seed).run(events)
        log = site.log()[-_SHOWN_LOG_LINES:] if isinstance(site, Emulated) else []
    tally.violations = ["\n".join((each, *log)) for each in tally.violations]
    return tally


def run_simulation(events: int, seed: int) -> Tally:
    """An exception counts as a violation, so that it does not end the runs of the other seeds."""
    try:
        return run_trial(events, seed, simulated=True)
    except Exception as error:
        return Tally(violations=[f"in seed {seed}, exception: {error!r}\n{traceback.format_exc()}"])


def run_simulations(events: int, seed: int, jobs: int) -> Tally:
    """Run one simulation for each seed from this one up. A fixed order of sets makes each of them repeatable."""
    counts = [min(_EVENTS_PER_SEED, events - done) for done in range(0, events, _EVENTS_PER_SEED)]
    tally = Tally()
    pool = ProcessPoolExecutor(jobs, get_context("spawn"), gc.set_threshold, (_GC_THRESHOLD,))
    with environment_variable("PYTHONHASHSEED", "0"), pool:
        for outcome in pool.map(run_simulation, counts, range(seed, seed + len(counts))):
            tally.add(outcome)
            for violation in outcome.violations:
                click.echo(violation.splitlines()[0][:_SHOWN_CHARACTERS], err=True)
            if sys.stderr.isatty():
                click.echo(f"{tally.events.total():,} events\r", err=True, nl=False)
    return tally


@click.command(cls=Command, help=__doc__)
@click.option("--events", type=click.IntRange(1, 10_000_000), default=200, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True)
@click.option("--simulated", is_flag=True, help="Use simulated switches, in virtual time.")
@click.option("--jobs", type=click.IntRange(1, 256), default=1, show_default=True, help="Simulations to run at once.")
@click.option("--json", "as_json", is_flag=True, help="Print only a JSON object.")
def main(events: int, seed: int, simulated: bool, jobs: int, as_json: bool) -> None:
    if not simulated:
        isolate()
    start_s = time.monotonic()
    tally = run_simulations(events, seed, jobs) if simulated else run_trial(events, seed, simulated=False)
    result = {
        # There is no baseline here, so the headline figure is the share of the checks that passed.
        "ratio": tally.checks / (tally.checks + len(tally.violations)),
        "events": dict(tally.events.most_common()),
        "delivered": tally.delivered,
        "checks": tally.checks,
        "drills": tally.drills,
        "unseen_moves": tally.unseen_moves,
        "frames_excused_after_them": tally.excused,
        "datagrams_met_again_at_a_new_port": tally.at_two_ports,
        "violations": [each.splitlines()[0] for each in tally.violations],
        "slowest_rest_s": round(tally.slowest_rest_s, 1),
        "seconds": round(time.monotonic() - start_s),
    }
    click.echo(json.dumps(result, indent=None if as_json else 1))
    if tally.violations:
        raise Violation(tally.violations[0])


if __name__ == "__main__":
    main()
