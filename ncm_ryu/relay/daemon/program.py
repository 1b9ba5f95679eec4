"""The relay's main program: it opens the interfaces, then alternates between the C loop and the control protocol."""

import logging
import os
import select
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from ncm_ryu.relay._native import MAX_LINKS
from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.daemon.agent import Agent
from ncm_ryu.relay.daemon.bridge import add_bridge_port
from ncm_ryu.relay.daemon.carrier import raise_carrier
from ncm_ryu.relay.daemon.cleanup import cleanup_process
from ncm_ryu.relay.daemon.host import HostAddresses, check_tap_name, detach_ip_stack, detach_ipv6, host_interface
from ncm_ryu.relay.daemon.links import Link, interface_index, packet_socket
from ncm_ryu.relay.daemon.lock import acquire_lock
from ncm_ryu.relay.daemon.privileges import User, drop_privileges
from topologies.errors import BadInput, NcmError

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Placement:
    """How a relay is attached: beside a switch, by one interface or a bridge, or on an end host, with addresses."""

    interfaces: tuple[str, ...]
    bridge: str | None
    addresses: HostAddresses | None
    tap: str

    def __post_init__(self) -> None:
        if bool(self.interfaces) == (self.bridge is not None):
            raise BadInput("give either --interface or --bridge")
        if self.addresses and self.bridge is not None:
            raise BadInput("--bridge puts the relay beside a switch, where it has no --address")
        if not self.addresses and len(self.interfaces) > 1:
            raise BadInput("beside a switch a relay has one interface; on an end host, give --address")
        if len(set(self.interfaces)) < len(self.interfaces) or len(self.interfaces) > MAX_LINKS:
            raise BadInput(f"give each --interface once, and at most {MAX_LINKS} of them")


def run_relay(name: str, placement: Placement, key: bytes, user: User) -> None:
    """Serve as `user` until SIGTERM or SIGINT, then undo what was set up. The process never gets root back."""
    with ExitStack() as stack:
        stop = stack.enter_context(_stop_signals())
        with ExitStack() as undo:
            interfaces = _prepare(placement, stack, undo)
            stack.enter_context(cleanup_process(undo))
        offloads = placement.addresses is not None
        links = [stack.enter_context(closing(Link(interface, offloads=offloads))) for interface in interfaces]
        tap = address = None
        if placement.addresses:
            tap = stack.enter_context(host_interface(placement.tap, placement.addresses, links))
            address = str(placement.addresses.ipv4.ip)
        drop_privileges(user)
        _log.info("relay %s is on %s", name, ", ".join(interfaces))
        coder = Coder(len(links))
        _serve(Agent(name, address, key, coder, time.monotonic()), coder, links, tap, stop)


def _prepare(placement: Placement, locks: ExitStack, undo: ExitStack) -> Sequence[str]:
    """Configure the interfaces and return their names. `undo` gets a callback for each lasting change."""
    interfaces = placement.interfaces
    if placement.bridge is not None:
        interfaces = (add_bridge_port(placement.bridge, locks, undo),)
    indexes = [interface_index(interface) for interface in interfaces]
    packet_socket().close()  # Without root, this fails with a clearer message than the steps below would.
    if placement.addresses:
        check_tap_name(placement.tap)
    for interface, index in zip(interfaces, indexes, strict=True):
        locks.enter_context(acquire_lock(f"interface {interface}", f"ncm-interface-{index}"))
        if placement.addresses:
            if placement.addresses.ipv6:
                detach_ipv6(interface, undo)
            detach_ip_stack(interface, undo)
        else:
            raise_carrier(interface, undo)
    return interfaces


def _serve(agent: Agent, coder: Coder, links: Sequence[Link], tap: int | None, stop: int) -> None:
    """Code frames, send hellos and apply configuration messages, until the descriptor `stop` is readable."""
    loop = coder.attach([link.fileno() for link in links], tap, stop)
    while not select.select([stop], [], [], 0)[0]:
        if time.monotonic() >= agent.hello_due_s:
            for index, frame in agent.hellos([link.mtu() for link in links], time.monotonic()):
                links[index].send(frame)
        try:
            frames = loop.run(max(0, agent.hello_due_s - time.monotonic()))
        except OSError as error:
            raise NcmError(f"the relay lost its TAP or sockets: {error.strerror}; start it again") from None
        for index, frame in agent.receive(frames, time.monotonic()):
            if index < len(links):  # The ping may have been meant for a relay that was here before.
                links[index].send(frame)


@contextmanager
def _stop_signals() -> Iterator[int]:
    """Yield a descriptor that becomes readable on SIGTERM or SIGINT, so that neither interrupts set-up or cleanup."""
    with ExitStack() as stack:
        reader, writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        stack.callback(os.close, reader)
        stack.callback(os.close, writer)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer))
        for number in (signal.SIGTERM, signal.SIGINT):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: None))
        yield reader
