"""`ncm plan`: the front of plans for a request."""

import contextlib
import gc
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ncm_ryu.cli import options
from ncm_ryu.cli.progress import INTERRUPTED, show_progress
from topologies import BadInput, Network, Request

if TYPE_CHECKING:
    from optimizer.budget import Budget
    from optimizer.coding.code import Code
    from optimizer.model.front import Front
    from optimizer.model.plan import Plan

_FILE = click.Path(path_type=Path, readable=False)


class _AlgorithmOption(click.Option):
    """Lists the algorithms in its help. They are slow to import, so that happens only when the help is shown."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from optimizer.search import ALGORITHMS, DEFAULT_ALGORITHM

        others = ", ".join(name for name in ALGORITHMS if name != DEFAULT_ALGORITHM)
        self.help = f"{DEFAULT_ALGORITHM} (the default), or one of: {others}."
        return super().get_help_record(ctx)


@click.command("plan")
@options.network_options
@options.source_option
@options.receivers_option
@options.rate_option
@options.unit_option
@options.protect_option
@click.option("--algorithm", metavar="NAME", cls=_AlgorithmOption)
@click.option(
    "--weights",
    metavar="COST,CODING,DELAY",
    default="1,1,1",
    show_default=True,
    help="How much each objective counts in the choice of one plan.",
)
@click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same front.")
@click.option("--time-limit", type=float, metavar="SECONDS", help="Stop searching then, with the best front so far.")
@click.option("--plot", type=_FILE, metavar="FILE", help="Draw the front and the chosen plan: PNG, SVG or PDF.")
@click.option("--save", type=_FILE, metavar="FILE", help="Write a plan file, with the network and the request.")
@click.option("--all", "everything", is_flag=True, help="List every plan and path, however many.")
@options.json_option
def command(
    network: Network,
    source: str | None,
    receivers: str | None,
    rate: int | None,
    unit: float | None,
    protect: int | None,
    algorithm: str | None,
    weights: str,
    seed: int,
    time_limit: float | None,
    plot: Path | None,
    save: Path | None,
    everything: bool,
    as_json: bool,
) -> None:
    """Find the best trade-offs of link cost, coding and delay.

    NETWORK is a file, sndlib/NAME, topozoo/NAME, or a built-in name such as fig1, rnd-1, 7copy or 15hybrid.
    """
    from optimizer.search import DEFAULT_ALGORITHM, check_weights, choose_with_code, search, without_protection

    algorithm = algorithm or DEFAULT_ALGORITHM
    parsed_weights = options.parse_weights(weights)
    check_weights(parsed_weights)
    _check_files(plot, save)
    request = options.request_from_options(network, source, receivers, rate, unit, protect or 0)
    options.check_time_limit(time_limit)
    with _searching("Searching", time_limit) as budget:
        front = search(network, request, algorithm, seed, budget)
    if budget.cut_short and not front.complete:
        click.echo(f"The time limit of {time_limit:g} s ended the search; this is the best front so far.", err=True)
    chosen, code = choose_with_code(front.plans, parsed_weights)
    unprotected = None
    if protect:
        with _searching("Searching without protection", time_limit) as budget:
            unprotected = without_protection(network, request, algorithm, seed, budget, parsed_weights)
    document = _document(front, chosen, unprotected) if as_json or save else {}
    # Write the files first, in case stdout is a closed pipe. Print the result even if writing them fails.
    try:
        if save:
            from optimizer.export.planfile import write_plan_file

            write_plan_file(save, network, request, document, algorithm, seed)
        if plot:
            from optimizer.export.drawing.figure import draw, write_picture

            write_picture(plot, draw(network, request, front, chosen))
    finally:
        if as_json:
            click.echo(json.dumps(document, check_circular=False))
        else:
            _print(network, request, front, chosen, code, everything, exact=algorithm == "exact")
            if protect:
                from ncm_ryu.cli.plan_text import print_protection

                print_protection(front.plans[chosen], unprotected)


def _check_files(plot: Path | None, save: Path | None) -> None:
    """Refuse output files that cannot be written, or that would overwrite the network or each other."""
    from optimizer.export.drawing import check_picture_file
    from optimizer.export.output import check_writable

    taken = {os.path.realpath(click.get_current_context().params["network"]): "the network"}
    for flag, path, check in (("--plot", plot, check_picture_file), ("--save", save, check_writable)):
        if path is not None:
            check(path)
            real_path = os.path.realpath(path)
            if real_path in taken:
                raise BadInput(f"{flag} {path} would overwrite {taken[real_path]}; name another file")
            taken[real_path] = f"the file of {flag}"


@contextlib.contextmanager
def _searching(title: str, time_limit_s: float | None) -> Iterator["Budget"]:
    """Yield a budget whose progress is shown, and exit with a hint on Ctrl-C."""
    from optimizer.budget import Budget

    try:
        with show_progress(title) as report:
            yield Budget(time_limit_s, report)
    except KeyboardInterrupt:
        click.echo("\nInterrupted. With --time-limit SECONDS a search ends early and keeps its plans.", err=True)
        sys.exit(INTERRUPTED)


def _document(front: "Front", chosen: int, unprotected: "Plan | None") -> dict[str, Any]:
    from optimizer.documents import front_document, point_document

    # A document is a great many small lists, and the garbage collector's scans of them would double the time.
    gc.disable()
    try:
        return front_document(front, chosen) | {
            "unprotected": point_document(unprotected.point if unprotected else None)
        }
    finally:
        gc.enable()


def _print(
    network: Network, request: Request, front: "Front", chosen: int, code: "Code", everything: bool, exact: bool
) -> None:
    from ncm_ryu.cli.plan_text import print_front, print_plan

    print_front(network, request, front.plans, chosen, everything)
    if front.complete:
        click.echo("The front is complete: it is proved that there is no other Pareto point.")
    elif exact:
        click.echo("The front is not proved complete: there may be other or better plans.")
    print_plan(chosen, front.plans[chosen], code, everything)
