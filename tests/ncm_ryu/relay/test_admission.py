"""The controller's side of the control channel, facing a real agent and recordings of it."""

import pytest

from ncm_ryu.controller.devices.relays import Relays
from ncm_ryu.controller.model.channel import PortState
from ncm_ryu.controller.model.rules import Port
from ncm_ryu.controller.model.topology import Topology
from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.daemon.agent import Agent

KEY = b"k" * 32
HOME, OTHER = Port(1, 1), Port(1, 2)


class Bench:
    def __init__(self):
        self.topology, self.sent = Topology(), []
        self.topology.switch_up(1, "s1", [PortState(number, f"eth{number}", True) for number in (1, 2)])
        self.relays = Relays(self.topology, KEY, self.sent.extend)
        self.agent = Agent("r", None, KEY, Coder(), 0)

    def hello(self):
        """The agent's answer to all that the controller has sent."""
        self.agent.receive([frame for _, frame in self.sent], 0)
        self.sent.clear()
        return self.agent.hellos([1600], 0)[0][1]

    def places(self):
        return [port for relay in self.topology.relays.values() for port in relay.ports.values()]


@pytest.fixture
def bench():
    return Bench()


def test_a_relay_is_accepted_after_one_round_trip(bench):
    assert bench.relays.heard(HOME, bench.hello(), 0)
    assert bench.topology.relays == {}
    assert bench.relays.heard(HOME, bench.hello(), 0)
    assert bench.places() == [HOME]


@pytest.mark.parametrize("port", [HOME, OTHER])
def test_a_recording_of_the_whole_exchange_does_not_bring_a_relay_back(bench, port):
    recording = []
    for _ in range(2):
        recording.append(bench.hello())
        bench.relays.heard(HOME, recording[-1], 0)
    for up in (False, True):
        bench.topology.port_changed(1, PortState(1, "eth1", up))
    for frame in recording * 2:
        bench.relays.heard(port, frame, 0.1)
    assert bench.places() == []


@pytest.mark.parametrize(("port", "now_s"), [(OTHER, 0), (HOME, 6)])
def test_an_echo_counts_only_at_its_own_port_and_in_time(bench, port, now_s):
    bench.relays.heard(HOME, bench.hello(), 0)
    bench.relays.heard(port, bench.hello(), now_s)
    assert bench.places() == []


def test_a_lost_nonce_is_sent_again_but_not_for_every_hello(bench):
    first = bench.hello()
    for _ in range(50):
        bench.relays.heard(HOME, first, 0)
    assert len(bench.sent) == 1
    bench.sent.clear()
    for _ in range(2):
        bench.relays.heard(HOME, bench.hello(), 0.2)
    assert bench.places() == [HOME]


def test_a_frame_under_another_key_is_not_authentic_and_gets_no_answer(bench):
    stranger = Agent("r", None, b"x" * 32, Coder(), 0)
    assert not bench.relays.heard(HOME, stranger.hellos([1600], 0)[0][1], 0)
    assert bench.sent == []
