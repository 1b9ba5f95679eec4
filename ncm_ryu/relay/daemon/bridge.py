"""Connects the relay to an Open vSwitch bridge on the same machine."""

import hashlib
from contextlib import ExitStack, suppress

from ncm_ryu.relay.daemon.links import packet_socket
from ncm_ryu.relay.daemon.lock import acquire_lock
from ncm_ryu.relay.daemon.system import disable_ipv6, run
from topologies.errors import BadInput, NcmError

_MTU = 1600
_LOCK_TIMEOUT_S = 5.0
"""The previous relay's cleanup process may still be waiting for the switch to remove its port."""


def add_bridge_port(bridge: str, locks: ExitStack, undo: ExitStack) -> str:
    """Attach a new veth pair to `bridge`, and return the name of the relay's end, which is still down.

    The bridge's lock is added to `locks`, and the removal of the pair to `undo`.
    """
    packet_socket().close()  # Without root, this fails with a clearer message than the tools below would.
    if bridge not in _vsctl("list-br").split():
        raise BadInput(f"there is no Open vSwitch bridge {bridge}; `ovs-vsctl list-br` lists those there are")
    stem = "ncm" + hashlib.sha256(bridge.encode()).hexdigest()[:10]
    own_end, switch_end = f"{stem}r", f"{stem}s"
    locks.enter_context(acquire_lock(f"bridge {bridge}", stem, _LOCK_TIMEOUT_S))
    _remove(own_end, switch_end)  # The pair is left over if a relay and its cleanup process were both killed.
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
