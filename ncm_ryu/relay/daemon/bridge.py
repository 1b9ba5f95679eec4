"""A port of the relay's own on an Open vSwitch bridge."""

import hashlib
from contextlib import ExitStack, suppress

from ncm_ryu.relay.daemon.links import packet_socket
from ncm_ryu.relay.daemon.lock import only_relay_on
from ncm_ryu.relay.daemon.system import disable_ipv6, run
from topologies.errors import BadInput, NcmError

_MTU = 1600
_PATIENCE_S = 5.0
"""The last relay's keeper may still be waiting for the switch to remove its port."""


def add_bridge_port(bridge: str, locks: ExitStack, undo: ExitStack) -> str:
    """Join `bridge` by a veth pair, and return the name of the relay's end, which is still down."""
    packet_socket().close()  # Without root, say so before any tool fails in its own words.
    if bridge not in _vsctl("list-br").split():
        raise BadInput(f"there is no Open vSwitch bridge {bridge}; `ovs-vsctl list-br` lists those there are")
    stem = "ncm" + hashlib.sha256(bridge.encode()).hexdigest()[:10]
    own_end, switch_end = f"{stem}r", f"{stem}s"
    locks.enter_context(only_relay_on(f"bridge {bridge}", stem, _PATIENCE_S))
    _remove(own_end, switch_end)  # A relay that was killed with its keeper leaves its pair behind.
    undo.callback(_remove, own_end, switch_end)
    run("ip", "link", "add", own_end, "type", "veth", "peer", "name", switch_end)
    for end in (own_end, switch_end):
        disable_ipv6(end)
        run("ethtool", "--offload", end, "tx", "off")
        run("ip", "link", "set", "dev", end, "mtu", str(_MTU), "arp", "off")
    run("ip", "link", "set", "dev", switch_end, "up")
    _vsctl("add-port", bridge, switch_end)
    return own_end


def _remove(own_end: str, switch_end: str) -> None:
    with suppress(NcmError):
        _vsctl("--if-exists", "del-port", switch_end)
    with suppress(NcmError):
        run("ip", "link", "delete", "dev", own_end)


def _vsctl(*arguments: str) -> str:
    return run("ovs-vsctl", "--timeout=10", *arguments)
