"""`ncm doctor`: runs the checks of `ncm_ryu.doctor`, and prints the results."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict

import click

from ncm_ryu.cli import options
from ncm_ryu.doctor.findings import Finding, Part, Status

_PORT = click.IntRange(1, 65535)


@click.command("doctor")
@click.option(
    "--for",
    "names",
    multiple=True,
    type=click.Choice([part.value for part in Part]),
    help="Check only what this part needs; may be repeated.  [default: all]",
)
@click.option("--ofp-tcp-listen-port", "openflow_port", type=_PORT, default=6653, metavar="PORT", show_default=True)
@click.option("--wsapi-port", "http_port", type=_PORT, default=8080, metavar="PORT", show_default=True)
@options.json_option
def command(names: tuple[str, ...], openflow_port: int, http_port: int, as_json: bool) -> None:
    """Check this machine, and give the remedy for each failure.

    It needs no root and changes nothing. As root, it tries out the kernel's features in throwaway namespaces.
    """
    parts = [part for part in Part if not names or part in names]
    checked = _run_checks(set(parts), openflow_port, http_port)
    findings = [each for each in checked if any(part in parts for part in each.needed_by)]
    failures = {
        part: [each.check for each in findings if each.status is Status.FAILED and part in each.needed_by]
        for part in parts
    }
    if as_json:
        ready = {part: not failed for part, failed in failures.items()}
        click.echo(json.dumps({"format": 1, "ready": ready, "checks": [asdict(each) for each in findings]}))
    else:
        _print(findings, failures)
    sys.exit(1 if any(failures.values()) else 0)


def _run_checks(parts: set[Part], openflow_port: int, http_port: int) -> Iterator[Finding]:
    from ncm_ryu.doctor.installation import check_installation
    from ncm_ryu.doctor.kernel import check_kernel
    from ncm_ryu.doctor.ports import check_port
    from ncm_ryu.doctor.programs import check_programs

    yield from check_installation(parts)
    if Part.CONTROLLER in parts:
        yield check_port("OpenFlow port", openflow_port, "--ofp-tcp-listen-port")
        yield check_port("HTTP port", http_port, "--wsapi-port")
    if parts & {Part.RELAY, Part.TESTBED}:
        yield from check_programs()
        yield from check_kernel()


def _print(findings: list[Finding], failures: dict[Part, list[str]]) -> None:
    """Print a line for each check, and then whether each part is ready."""
    width = max(len(each.check) for each in findings)
    for each in findings:
        colour = {Status.OK: "green", Status.FAILED: "red"}.get(each.status, "yellow")
        click.echo(f"{click.style(f'{each.status:8}', fg=colour)}  {each.check:{width}}  {each.detail}")
        if each.remedy:
            click.echo(f"{'':{width + 10}}  remedy: {each.remedy}")
    click.echo()
    for part, failed in failures.items():
        unknown = [each.check for each in findings if each.status is Status.UNKNOWN and part in each.needed_by]
        if failed:
            click.echo(f"{part}: not ready; see {', '.join(failed)}")
        elif unknown:
            click.echo(f"{part}: ready, if these work: {', '.join(unknown)}")
        else:
            click.echo(f"{part}: ready")
