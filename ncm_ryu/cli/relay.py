"""`ncm relay`: parses the flags and starts the relay."""

import logging
import socket
from ipaddress import IPv4Interface
from pathlib import Path

import click

from topologies.errors import BadInput


@click.command("relay")
@click.option(
    "--interface", "interfaces", multiple=True, metavar="IF", help="An interface to use; an end host may give several."
)
@click.option("--bridge", metavar="BR", help="Join this Open vSwitch bridge, in place of --interface.")
@click.option("--name", help="The relay's name at the controller.  [default: HOSTNAME-IF]")
@click.option("--address", metavar="IP/PREFIX", help="Run on an end host, and give applications this address.")
@click.option("--tap", default="ncm0", show_default=True, help="The interface that gets --address.")
@click.option("--key-file", type=click.Path(path_type=Path), help="The controller's key file, or a copy.")
@click.option("--user", metavar="NAME|UID", help="The user to run as once sockets are open.  [default: nobody]")
@click.option("--verbose", is_flag=True, help="Log each accepted configuration message.")
def command(
    interfaces: tuple[str, ...],
    bridge: str | None,
    name: str | None,
    address: str | None,
    tap: str,
    key_file: Path | None,
    user: str | None,
    verbose: bool,
) -> None:
    """Run a relay, which encodes, mixes and decodes for the controller. Needs root to start."""
    from ncm_ryu.relay.control.keys import default_key_file, read_key
    from ncm_ryu.relay.daemon.privileges import find_user
    from ncm_ryu.relay.daemon.program import Placement, run_relay

    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO if verbose else logging.WARNING)
    placement = Placement(interfaces, bridge, None if address is None else _host_address(address), tap)
    key = read_key(key_file or default_key_file())
    name = name or f"{socket.gethostname()}-{interfaces[0] if interfaces else bridge}"
    run_relay(name, placement, key, find_user(user))


def _host_address(text: str) -> IPv4Interface:
    problem = BadInput(f"--address {text} is not a host's IPv4 address with a prefix, such as 10.0.0.1/8")
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise problem from None
    if "/" not in text or address.ip.is_multicast or address.ip.is_unspecified:
        raise problem
    return address
