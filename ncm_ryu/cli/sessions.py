"""`ncm sessions`: manages the multicast sessions of a running controller through its HTTP API."""

import contextlib
import json
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import click

from ncm_ryu.api.tokens import read_token
from ncm_ryu.cli import options
from ncm_ryu.cli.coverage_text import coverage_lines
from ncm_ryu.cli.why_text import group_lines
from ncm_ryu.client import DEFAULT_URL, Client
from topologies import BadInput, LinkId
from topologies.wording import shown

_NO_SESSION = "There is no multicast session. Join a group on one host and send to it from another, and one appears."

_weights = click.option("--weights", metavar="COST,CODING,DELAY", help="To choose a plan from the front.")
_receivers = click.option("--receivers", metavar="A,B", help="Hosts by name, or by IPv4 or IPv6 address.")
_rate = click.option("--rate", type=int, metavar="R", help="Unit flows to each receiver.")
_mbps = click.option("--mbps", metavar="N|max", help="The Mbit/s of IP packets to carry, in place of --rate.")
_recovery = click.option(
    "--recovery-ms", type=float, metavar="MS", help="The delay that the stream may add to repair loss; 0 is no repair."
)
_number = click.argument("number", metavar="ID", type=click.IntRange(min=1))


@click.group("sessions")
@click.option("--url", default=DEFAULT_URL, envvar="NCM_URL", show_default=True, show_envvar=True)
@click.option("--token-file", type=click.Path(path_type=Path), help="Holds the API's token.  [default: $NCM_TOKEN]")
@click.pass_context
def command(context: click.Context, url: str, token_file: Path | None) -> None:
    """List, explain, create, change and delete multicast sessions on a running controller."""
    context.obj = Client(url, read_token(token_file))


@command.command("list")
@click.option("--automatic", is_flag=True, help="Include the automatic sessions in the JSON too.")
@options.json_option
@click.pass_obj
def list_sessions(client: Client, automatic: bool, as_json: bool) -> None:
    """List all multicast sessions: first the requested ones, then the automatic ones."""
    answer = client.call("GET", "/sessions?automatic=true" if automatic or not as_json else "/sessions")
    if as_json:
        click.echo(json.dumps(answer))
    else:
        sessions = sorted(answer["sessions"], key=lambda session: session["automatic"])
        click.echo("\n".join(map(_describe, sessions)) or _NO_SESSION)


@command.command()
@click.argument("group")
@click.option("--host", metavar="HOST", help="Explain only this host, given by name or address.")
@options.json_option
@click.pass_obj
def why(client: Client, group: str, host: str | None, as_json: bool) -> None:
    """Say why each host is, or is not, getting an IPv4 or IPv6 group."""
    try:
        ip_address(group)
    except ValueError:
        raise BadInput(f"{shown(group)} is no multicast address, such as 239.1.1.1 or ff15::1") from None
    query = f"?{urlencode({'host': host})}" if host else ""
    answer = client.call("GET", f"/groups/{quote(group, safe=':')}{query}")
    click.echo(json.dumps(answer) if as_json else "\n".join(group_lines(answer)))


@command.command()
@_number
@options.json_option
@click.pass_obj
def show(client: Client, number: int, as_json: bool) -> None:
    """Show a multicast session, with its plan and counters."""
    _print(client.call("GET", f"/sessions/{number}"), as_json)


@command.command()
@click.option("--source", required=True, metavar="HOST", help="The sender, by name, or by IPv4 or IPv6 address.")
@_receivers
@click.option("--igmp", is_flag=True, default=None, help="Also serve the hosts that join the group by IGMP or MLD.")
@_mbps
@_rate
@options.protect_option
@options.protect_nodes_option
@_recovery
@click.option("--group", metavar="ADDRESS", help="Such as 239.1.1.1 or ff15::1.  [default: a free one]")
@click.option("--mode", type=click.Choice(["ncm", "tm", "tm-multi"]), help="[default: ncm]")
@click.option("--unit", "unit_mbps", type=float, metavar="MBIT", help="[default: the controller's]")
@_weights
@options.json_option
@click.pass_obj
def create(client: Client, /, as_json: bool, **fields: Any) -> None:
    """Plan and install a multicast session. It takes over an automatic one with the same source and group."""
    _print(client.call("POST", "/sessions", _body(fields)), as_json)


@command.command()
@_number
@_receivers
@_mbps
@_rate
@options.protect_option
@options.protect_nodes_option
@_recovery
@_weights
@options.json_option
@click.pass_obj
def change(client: Client, /, number: int, as_json: bool, **fields: Any) -> None:
    """Change a session's receivers, rate, protection, recovery time or weights. Receivers that stay lose nothing."""
    _print(client.call("PATCH", f"/sessions/{number}", _body(fields)), as_json)


@command.command()
@_number
@click.pass_obj
def delete(client: Client, number: int) -> None:
    """Delete a multicast session. Its stream stays off for as long as the source keeps sending."""
    client.call("DELETE", f"/sessions/{number}")
    click.echo(f"Multicast session {number} is removed.")


def _body(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn the flags that were given into the JSON body of a request."""
    body = {name: value for name, value in fields.items() if value is not None}
    if "receivers" in body:
        body["receivers"] = [name.strip() for name in body["receivers"].split(",") if name.strip()]
    if "mbps" in body:
        with contextlib.suppress(ValueError):  # The controller takes "max", and refuses any other word.
            body["mbps"] = float(body["mbps"])
    if "weights" in body:
        body["weights"] = options.parse_weights(body["weights"])
    return body


def _describe(session: dict[str, Any]) -> str:
    """Summarize a session in one line, followed by a line for each problem and warning."""
    protected = ", protected" if session["protected"] else ""
    recovery = f", recovery {session['recovery_ms']:g} ms" if session.get("recovery_ms") else ""
    served = ", ".join(session["served"]) or "nobody"
    stream, how = f"{session['source']} to {session['group']}", _mode_and_rate(session)
    lines = [f"{session['id']}: {stream}, {how}, {session['state']}{protected}{recovery}; serves {served}"]
    lines += [f"  {each['receiver'] or 'problem'}: {each['reason']}" for each in session["problems"]]
    return "\n".join(lines + [f"  warning: {warning}" for warning in session["warnings"]])


def _mode_and_rate(session: dict[str, Any]) -> str:
    mode, asked, planned = session["mode"], session.get("mbps"), session.get("served_mbps")
    if session["automatic"]:
        measured = f"{session['measured_mbps']:.3g} Mbit/s"
        return f"automatic, {measured} on a plan for {planned:.4g}" if planned else f"automatic, {mode} at {measured}"
    if asked == "max":
        return f"{mode} at max" + (f" ({planned:.4g} Mbit/s)" if planned else "")
    return f"{mode} at {asked:.10g} Mbit/s" if asked else f"{mode} at rate {session['rate']}"


def _objectives(plan: dict[str, Any]) -> str:
    return f"link cost {plan['link_cost']:g}, coding links {plan['coding_links']}, delay {plan['delay_ms']:.2f} ms"


def _print(session: dict[str, Any], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(session))
        return
    click.echo(_describe(session))
    for plan in session["plans"]:
        if plan["mbps"]:
            where = "for each unit on a link" if plan.get("copies") else "on each link"
            reserved = "" if session["automatic"] else f", {plan['mbps']:g} Mbit/s {where}"
            click.echo(f"  plan: {_objectives(plan)}{reserved}")
    if unprotected := session["unprotected"]:
        click.echo(f"  without protection: {_objectives(unprotected)}")
    if session.get("uncovered"):
        click.echo("\n".join(f"  {line}" for line in coverage_lines(session["uncovered"])))
    for key, title in (("links_on_detour", "on a detour round"), ("links_without_detour", "no detour round")):
        if session.get(key):
            click.echo(f"  {title}: {', '.join(str(LinkId(*link)) for link in session[key])}")
    if counted := [f"{name} {count}" for name, count in session["counters"].items() if count]:
        click.echo(f"  counters: {', '.join(counted)}")
