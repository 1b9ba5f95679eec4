"""From a script's NETWORK and flags to a scenario."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import click

from emulation.experiments.scenario import Scenario, default_request
from ncm_ryu.cli import options
from optimizer.export.planfile import is_plan_file, read_plan_file
from topologies import BadInput, Infeasible, NoPlanFound
from topologies.builtin import PAPER_NETWORKS
from topologies.model import DEFAULT_UNIT_MBPS

SET = (*PAPER_NETWORKS, "sndlib/polska", "topozoo/Abilene", "combination")


def scenario_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets the keywords for `select`."""
    request = options.source_option, options.receivers_option, options.rate_option
    for add in reversed((*request, *options.READING)):
        command = add(command)
    return command


def select_with_spare(name: str | None, unit_mbps: float | None, **choices: Any) -> Scenario:
    """With no name, a network whose receivers have a path to spare, even after a cut."""
    if name is None:
        name, choices["rate"] = "sndlib/polska", choices["rate"] or 2
        if not (choices["source"] or choices["receivers"]):
            choices |= {"source": "Warsaw", "receivers": "Gdansk,Krakow,Wroclaw"}
    return select(name, unit_mbps, **choices)


def modes_and_unit(scenario: Scenario, modes: Sequence[str], *, must_protect: bool = False) -> tuple[list[str], float]:
    """These modes, less `protect` if the network has no spare path, and a unit flow in Mbit/s that suits them all."""
    if "protect" not in modes:
        return list(modes), scenario.with_protection(0).units_mbps()[0]
    try:
        return list(modes), scenario.with_protection(1).units_mbps()[0]
    except (Infeasible, NoPlanFound) as error:
        if must_protect:
            raise
        unprotected = modes_and_unit(scenario, [mode for mode in modes if mode != "protect"])
        click.echo(f"note: mode protect is left out: {error}", err=True)
        return unprotected


def select(
    name: str, unit_mbps: float | None, source: str | None, receivers: str | None, rate: int | None, **reading: Any
) -> Scenario:
    if is_plan_file(name):
        if source or receivers or rate:
            raise BadInput(f"{name} is a saved plan, with its own request; leave out --source, --receivers and --rate")
        saved = read_plan_file(name)
        return Scenario(saved.network, saved.request, saved.plans[saved.chosen].paths)
    network = options.read_network(name, **reading)
    if network.request or network.terminals or source or receivers:
        return Scenario(network, options.request_from_options(network, source, receivers, rate, unit_mbps))
    request = default_request(network, unit_mbps or DEFAULT_UNIT_MBPS)
    click.echo(
        f"note: {network.name} brings no request, so {request.source} sends to {', '.join(request.receivers)} "
        f"at rate {rate or request.rate}; choose with --source, --receivers and --rate",
        err=True,
    )
    return Scenario(network, replace(request, rate=rate or request.rate))
