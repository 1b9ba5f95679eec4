"""`ncm relay`: parses the flags and starts the relay."""

import logging
import socket
from ipaddress import IPv4Interface, IPv6Interface, ip_interface
from pathlib import Path

import click

from topologies.errors import BadInput


@click.command("relay")
@click.option(
    "--interface", "interfaces", multiple=True, metavar="IF", help="An interface to use; an end host may give several."
)
@click.option("--bridge", metavar="BR", help="Join this Open vSwitch bridge, in place of --interface.")
@click.option("--name", help="The relay's name at the controller.  [default: HOSTNAME-IF]")
@click.option(
    "--address",
    "addresses",
    multiple=True,
    metavar="IP/PREFIX",
    help="Run on an end host, and give applications this IPv4 address. Repeat it to add IPv6 addresses.",
)
@click.option("--tap", default="ncm0", show_default=True, help="The interface that gets --address.")
@click.option("--key-file", type=click.Path(path_type=Path), help="The controller's key file, or a copy.")
@click.option("--user", metavar="NAME|UID", help="The user to run as once sockets are open.  [default: nobody]")
@click.option("--verbose", is_flag=True, help="Log each accepted configuration message.")
def command(
    interfaces: tuple[str, ...],
    bridge: str | None,
    name: str | None,
    addresses: tuple[str, ...],
    tap: str,
    key_file: Path | None,
    user: str | None,
    verbose: bool,
) -> None:
    """Run a relay, which encodes, mixes and decodes for the controller. Needs root to start."""
    from ncm_ryu.relay.control.keys import default_key_file, read_key
    from ncm_ryu.relay.daemon.host import HostAddresses
    from ncm_ryu.relay.daemon.privileges import find_user
    from ncm_ryu.relay.daemon.program import Placement, run_relay

    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO if verbose else logging.WARNING)
    placement = Placement(interfaces, bridge, HostAddresses(*_by_family(addresses)) if addresses else None, tap)
    key = read_key(key_file or default_key_file())
    name = name or f"{socket.gethostname()}-{interfaces[0] if interfaces else bridge}"
    run_relay(name, placement, key, find_user(user))


def _by_family(texts: tuple[str, ...]) -> tuple[IPv4Interface, tuple[IPv6Interface, ...]]:
    addresses = [_host_address(text) for text in texts]
    ipv4 = [address for address in addresses if isinstance(address, IPv4Interface)]
    if len(ipv4) != 1:
        raise BadInput("give exactly one IPv4 --address, by which the controller knows the host, and any IPv6 ones")
    if len({address.ip for address in addresses}) < len(addresses):
        raise BadInput("give each --address once")
    return ipv4[0], tuple(address for address in addresses if isinstance(address, IPv6Interface))


def _host_address(text: str) -> IPv4Interface | IPv6Interface:
    problem = BadInput(f"--address {text} is not a host's address with a prefix, such as 10.0.0.1/8 or fd00::1/64")
    try:
        address = ip_interface(text)
    except ValueError:
        raise problem from None
    if "/" not in text or "%" in text or address.ip.is_multicast or address.ip.is_unspecified:
        raise problem
    return address
