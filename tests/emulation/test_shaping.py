"""A link's rate, delay and loss, under netem or the delay line, with Open vSwitch at its ends and no controller."""

import contextlib
import itertools
import socket
import time
from dataclasses import replace
from functools import partial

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


def arrivals_ms(testbed, link, timeout_s, once_sent=lambda: None):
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
        once_sent()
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


@pytest.fixture
def change(testbed):
    """A function that changes the forward direction until the test ends."""
    near, _ = testbed.link_interfaces[FORWARD]
    before = near.options
    yield lambda **keywords: near.link.change({near: near.options.changed(keywords)}, describe=False)
    near.link.change({near: before}, describe=False)
    assert_shaped(testbed)


@pytest.mark.parametrize("keywords", [{"bw": 1}, {"bw": None}, {"delay": None}])
def test_a_change_keeps_the_frames_that_are_on_their_way(testbed, change, keywords):
    change(delay="400ms")
    assert len(arrivals_ms(testbed, FORWARD, 2, partial(change, **keywords))) == FRAMES


@pytest.mark.parametrize(("burst", "mean_run"), [(4, 4), (None, 1.25)])
def test_a_link_loses_its_share_of_frames_in_runs_of_the_right_length(testbed, change, burst, mean_run):
    change(bw=None, delay=None, loss=20, loss_burst=burst)
    (near, far), count, arrived = testbed.interfaces[FORWARD], 8000, set()
    with (
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap,
    ):
        sender.bind((near, 0))
        tap.bind((far, 3))
        tap.settimeout(0.2)
        for number in range(count):
            sender.send(FRAME[:14] + number.to_bytes(46))
            if number % 50 == 49:  # Read as far as this batch, so that no buffer overflows.
                with contextlib.suppress(TimeoutError):
                    while max(arrived, default=0) < number - 25 or number == count - 1:
                        if (frame := tap.recv(2000))[12:14] == ETHERTYPE:
                            arrived.add(int.from_bytes(frame[14:]))
    runs = [len(list(run)) for came, run in itertools.groupby(range(count), arrived.__contains__) if not came]
    assert sum(runs) / count == pytest.approx(0.2, abs=0.06)
    assert sum(runs) / len(runs) == pytest.approx(mean_run, rel=0.25)
