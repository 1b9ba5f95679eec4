"""A link's rate and delay, under netem or the delay line, with Open vSwitch at its ends and no controller."""

import contextlib
import socket
import time
from dataclasses import replace

import pytest

from emulation.testbed.faults import Faults
from emulation.testbed.layout import lay_out
from emulation.testbed.network import Testbed
from tests.ncm_ryu.controller.networks import duplex
from topologies import LinkId

pytestmark = pytest.mark.mininet
FORWARD, BACKWARD = LinkId("a", "b", 0), LinkId("b", "a", 0)
ETHERTYPE = b"\x88\xb7"
FRAME, FRAMES = (bytes(12) + ETHERTYPE).ljust(1500), 8


@pytest.fixture(scope="module")
def testbed():
    network = duplex("ab")
    network = replace(network, links=tuple(replace(link, delay_ms=50.0) for link in network.links))
    built = Testbed(lay_out(network, [], 0.5))
    with built.empty():
        built.build()
        yield built


def arrivals_ms(testbed, link, timeout_s):
    """When each frame of a burst comes out at the far end."""
    near, far = testbed.interfaces[link]
    times_ms = []
    with (
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap,
    ):
        sender.bind((near, 0))
        tap.bind((far, 3))  # ETH_P_ALL, which hears a frame before the kernel datapath takes it
        tap.settimeout(timeout_s)
        start_s = time.monotonic()
        with contextlib.suppress(OSError):  # A silent link refuses frames, and then the tap times out.
            for _ in range(FRAMES):
                sender.send(FRAME)
        with contextlib.suppress(TimeoutError):
            while len(times_ms) < FRAMES:
                if tap.recv(2000) == FRAME:
                    times_ms.append(1000 * (time.monotonic() - start_s))
    return times_ms


def assert_shaped(testbed):
    """A frame takes 24 ms, and the bucket lets two go at once."""
    for link in (FORWARD, BACKWARD):
        times_ms = arrivals_ms(testbed, link, 10)
        assert (len(times_ms), times_ms[0] >= 50, times_ms[-1] >= 50 + 5 * 24) == (FRAMES, True, True), times_ms


def test_a_link_keeps_its_rate_and_delay_once_the_switches_have_it(testbed):
    assert_shaped(testbed)


def test_a_link_is_silent_until_its_last_fault_is_cleared_and_then_has_its_rate_and_delay_again(testbed):
    faults = Faults(testbed)
    faults.silent(FORWARD, up=False)
    faults.silent(BACKWARD, up=False)
    faults.silent(FORWARD, up=True)
    assert arrivals_ms(testbed, FORWARD, 0.2) == arrivals_ms(testbed, BACKWARD, 0.2) == []
    faults.silent(BACKWARD, up=True)
    assert_shaped(testbed)
