"""Turns a script's NETWORK argument or Mininet topology, and its flags, into a scenario."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import click

from emulation.cli.topo_option import build_topo
from emulation.experiments.experiment import MODES
from emulation.experiments.scenario import Scenario, default_request
from emulation.experiments.topo_scenario import TopoScenario, topo_scenario
from emulation.testbed.topo_reader import read_topo
from ncm_ryu.cli import options
from optimizer.bandwidth.capacity import LEAST_MBPS
from optimizer.export.planfile import is_plan_file, read_plan_file
from topologies import BadInput, Infeasible, NoPlanFound
from topologies.builtin import PAPER_NETWORKS
from topologies.costs import with_cost
from topologies.model import DEFAULT_UNIT_MBPS
from topologies.requests import find_node

BENCHMARK_NETWORKS = (*PAPER_NETWORKS, "sndlib/polska", "topozoo/Abilene", "combination")


def scenario_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags that choose the request and read the network. Their values are the keywords of `select`."""
    request = options.source_option, options.receivers_option, options.rate_option
    for add in reversed((*request, *options.READING)):
        command = add(command)
    return command


def select_or_default(name: str | None, unit_mbps: float | None, **choices: Any) -> Scenario:
    """Like `select`, but with no name it picks a network whose receivers have a spare path even after a cut."""
    if name is None:
        name, choices["rate"] = "sndlib/polska", choices["rate"] or 2
        if not (choices["source"] or choices["receivers"]):
            choices |= {"source": "Warsaw", "receivers": "Gdansk,Krakow,Wroclaw"}
    return select(name, unit_mbps, **choices)


def modes_and_unit(scenario: Scenario, modes: Sequence[str], *, must_protect: bool = False) -> tuple[list[str], float]:
    """Return the modes that can run, and a unit flow in Mbit/s that suits them all.

    If the network has no spare path, mode `protect` is left out with a note, or with `must_protect` it is an error.
    """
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


def select_for_mbps(name: str, **choices: Any) -> Scenario:
    """Like `select`, for a request in Mbit/s. It can use every link that is not full, and its `rate` means nothing."""
    if is_plan_file(name):
        raise BadInput(f"{name} is a saved plan, with its own request; leave out --mbps")
    choices["rate"] = 1
    return select(name, LEAST_MBPS, **choices)


def select(
    name: str, unit_mbps: float | None, source: str | None, receivers: str | None, rate: int | None, **reading: Any
) -> Scenario:
    """Load a network or a saved plan, with the request from the flags, from the file or else by default."""
    if is_plan_file(name):
        if source or receivers or rate:
            raise BadInput(f"{name} is a saved plan, with its own request; leave out --source, --receivers and --rate")
        saved = read_plan_file(name)
        return Scenario(saved.network, saved.request, saved.plans[saved.chosen].paths)
    network = options.read_network(name, **reading)
    if network.request or network.terminals or source or receivers:
        return Scenario(network, options.request_from_options(network, source, receivers, rate, unit_mbps))
    request = default_request(network, unit_mbps or DEFAULT_UNIT_MBPS)
    at_rate = "" if rate else f" at rate {request.rate}"
    click.echo(
        f"note: {network.name} brings no request, so {request.source} sends to {', '.join(request.receivers)}"
        f"{at_rate}; choose with --source{' and --receivers' if rate else ', --receivers and --rate'}",
        err=True,
    )
    return Scenario(network, replace(request, rate=rate or request.rate))


def modes_on_topo(scenario: TopoScenario, asked: Sequence[str]) -> Sequence[str]:
    """Return the modes that can run. Where there is no plain tree, `tm` is left out unless it was asked for."""
    if scenario.has_tree or (asked and "tm" not in asked):
        return asked or MODES
    reason = f"it takes one link of {scenario.request.source}, and none leads to all receivers"
    if asked:
        raise Infeasible(f"mode tm cannot run: {reason}")
    click.echo(f"note: mode tm is left out: {reason}", err=True)
    return [mode for mode in MODES if mode != "tm"]


def select_topo(
    files: Sequence[str],
    choice: str | None,
    unit_mbps: float | None,
    source: str | None,
    receivers: str | None,
    rate: int | None,
    cost: str = "file",
    most_receivers: int | None = None,
    **reading: Any,
) -> TopoScenario:
    """Build the Mininet topology of `--custom` and `--topo`, with the request from the flags or else by default."""
    if flags := [f"--{flag}" for flag, value in reading.items() if value]:
        raise BadInput(f"{flags[0]} is for reading a NETWORK file; leave it out with --topo")
    name, built = build_topo(files, choice)
    topo = read_topo(built, name)
    topo = replace(topo, network=with_cost(topo.network, cost))
    for note in topo.network.notes:
        click.echo(f"note: {note}", err=True)
    names = replace(topo.network, nodes=(*(host.name for host in topo.hosts), *topo.network.nodes))
    if source is not None:
        source = find_node(names, source, "source")
    # With a rate given, this only reads the names, some of which may hold commas.
    named = (
        None if receivers is None else options.request_from_options(names, names.nodes[0], receivers, 1, None).receivers
    )
    scenario = topo_scenario(topo, source, named, rate, unit_mbps, most_receivers)
    if source is None or receivers is None:
        ends = f"{scenario.request.source} sends to {', '.join(scenario.request.receivers)}"
        click.echo(f"note: {ends}; choose with --source and --receivers", err=True)
    link_mbps, host = scenario.host_limit()
    if unit_mbps and unit_mbps * scenario.request.rate > link_mbps:
        click.echo(
            f"note: the link of {host} carries only {link_mbps:g} Mbit/s, so it will drop some of the stream", err=True
        )
    return scenario
