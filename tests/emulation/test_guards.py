"""A plain host cannot disturb a running stream, even with frames recorded on links that it could not reach."""

import contextlib
import itertools
import re
import socket
import struct
from dataclasses import replace

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether

from emulation.experiments.experiment import GROUP, multicast_session
from emulation.system.processes import wait_for
from emulation.testbed.layout import Host, lay_out
from emulation.testbed.network import Testbed
from emulation.testbed.traffic import PORT, Receiver, Sender
from ncm_ryu.relay.coder import Coder
from ncm_ryu.relay.control.channel import Reassembler
from ncm_ryu.relay.control.keys import read_key
from ncm_ryu.relay.control.messages import ConfigMessage, Hello
from ncm_ryu.relay.daemon.agent import Agent
from ncm_ryu.relay.daemon.links import Link
from ncm_ryu.relay.wire import CONTROL_ETHERTYPE, DATA_ETHERTYPE
from tests.emulation.checks import ofctl, undisturbed_stream
from tests.ncm_ryu.controller.networks import duplex
from topologies import Request

pytestmark = pytest.mark.mininet
LLDP = 0x88CC
REQUEST = Request("s", ("x",), 2)
STRANGERS = (Host("at-s", "s", "10.0.1.1"), Host("at-x", "x", "10.0.1.2"), Host("at-a", "a", "10.0.1.3"))
FORGED = IP(src="10.0.0.1", dst=GROUP) / UDP(sport=PORT, dport=PORT) / (b"\xff" * 100)
_markers = itertools.count(1)


@pytest.fixture(scope="module")
def testbed():
    """The stream needs the relays of s and x. That of b is spare, and a has none."""
    layout = lay_out(duplex("sa sb ax bx"), "sx", 5.0)
    with Testbed(replace(layout, hosts=layout.hosts + STRANGERS, relays=frozenset("sbx"))) as running:
        yield running


@contextlib.contextmanager
def running_session(testbed):
    """Run a multicast session whose stream must lose nothing during the `with` block."""
    with multicast_session(testbed, REQUEST), undisturbed_stream(testbed, "x", mbps=2):
        yield


class Tap(Link):
    """Records what arrives on an interface, and sends out of it."""

    def __init__(self, testbed, node, interface=None):
        with testbed.inside(node):
            super().__init__(interface or testbed.node(node).intfNames()[0])
        self._key, self._frames = read_key(testbed.directory / "relay.key"), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def play(self, frames):
        for frame in frames:
            self._socket.send(frame)

    def frames(self, ethertype):
        with contextlib.suppress(BlockingIOError):
            while True:
                self._frames.append(self._socket.recv(2048))
        return [frame for frame in self._frames if int.from_bytes(frame[12:14]) == ethertype]

    def messages(self, kind):
        messages = map(Reassembler(self._key).feed, self.frames(CONTROL_ETHERTYPE))
        return [message for message in messages if isinstance(message, kind)]


def relay_link(testbed, node, end):
    """The `relay` end hears orders, and the `coder` end, which is the switch's, hears hellos."""
    return Tap(testbed, node, f"{testbed.node(node).name}-{end}")


def found(testbed, kind, *keys):
    return sorted(tuple(each[key] for key in keys) for each in testbed.api.call("GET", "/topology")[kind])


def play(testbed, host, frames):
    """Send the frames and then an ARP announcement, and wait until the controller has learned its address."""
    marker, mac = f"10.0.2.{next(_markers)}", "02:00:00:00:00:99"
    announcement = Ether(src=mac, dst="ff:ff:ff:ff:ff:ff") / ARP(hwsrc=mac, psrc=marker, pdst=marker)
    with Tap(testbed, host) as tap:
        tap.play([*frames, bytes(announcement)])
    wait_for(lambda: (marker,) in found(testbed, "hosts", "address"), "the controller to read the frames")


def test_made_up_and_copied_lldp_makes_no_link(testbed):
    links = found(testbed, "links", "source", "source_port", "target", "target_port", "up")
    with running_session(testbed), Tap(testbed, "at-s") as own:
        with Tap(testbed, "a", testbed.interfaces["s", "a", 0][1]) as core:
            from_core = wait_for(lambda: core.frames(LLDP), "a probe between switches")[0]
        port = testbed.node("at-s").intf().link.intf2.name
        for state in ("down", "up"):  # A port that comes up is probed at once.
            ofctl("mod-port", "s1", port, state)
            wait_for(
                lambda state=state: (("10.0.1.1",) in found(testbed, "hosts", "address")) == (state == "up"), state
            )
        from_edge = wait_for(lambda: own.frames(LLDP), "a probe to the host")[0]
        made_up = [re.sub(rb"[0-9a-f]{24}", b"%016x%08x" % (2, number), from_edge, count=1) for number in (1, 2, 3)]
        assert from_edge not in made_up
        for host in STRANGERS:
            play(testbed, host.name, [*made_up, from_core, from_edge])
        assert found(testbed, "links", "source", "source_port", "target", "target_port", "up") == links


def test_a_hello_under_another_key_makes_no_relay(testbed):
    relays = found(testbed, "relays", "name", "node", "port")
    with running_session(testbed):
        hellos = Agent("stranger", None, b"x" * 32, Coder(), 0).hellos([1500], 0)
        play(testbed, "at-a", [frame for _, frame in hellos])
        assert found(testbed, "relays", "name", "node", "port") == relays
    assert "signed with another key" in testbed.controller.log.read_text()


def test_recorded_hellos_make_no_relay_even_when_their_own_is_gone(testbed):
    def stop_spare():
        testbed.relays["b"].kill()
        wait_for(lambda: ("b",) not in found(testbed, "relays", "node"), "the spare relay to go")

    with running_session(testbed), relay_link(testbed, "b", "coder") as link, Tap(testbed, "at-a") as stranger:
        stop_spare()
        testbed.start_relay("b")
        wait_for(lambda: ("b",) in found(testbed, "relays", "node"), "the spare relay to come")
        stop_spare()
        assert any(hello.echoes for hello in link.messages(Hello))
        for _ in range(2):
            play(testbed, "at-a", link.frames(CONTROL_ETHERTYPE))
        assert found(testbed, "relays", "node") == [("s",), ("x",)]
        assert wait_for(lambda: stranger.messages(ConfigMessage), "the controller to ask for proof")[0].nonce


def test_a_recorded_order_changes_no_recipe(testbed):
    with relay_link(testbed, "x", "relay") as recorder:
        with multicast_session(testbed, REQUEST, group="239.9.9.9"):
            pass
        orders = wait_for(
            lambda: [order for order in recorder.messages(ConfigMessage) if order.challenge][1:], "two orders"
        )
        assert orders[-1].recipes == ()
        recording = recorder.frames(CONTROL_ETHERTYPE)
    with running_session(testbed), relay_link(testbed, "x", "coder") as link:

        def count(hello, name):
            return hello.counters[0][f"orders_{name}"]

        before = wait_for(lambda: link.messages(Hello), "a hello")[-1]
        play(testbed, "at-x", recording)
        link.play(recording)  # No switch passes a host's control frames on, so also put them on the relay's link.
        wait_for(lambda: count(link.messages(Hello)[-1], "stale") >= count(before, "stale") + 2, "the refusals")
        after = link.messages(Hello)[-1]
        assert (after.applied, count(after, "accepted")) == (before.applied, count(before, "accepted"))


def assert_only_the_legitimate_port_delivers(testbed, forge, legitimate_port):
    """Check that forged frames from other hosts are dropped, though they are valid enough to arrive otherwise."""
    with running_session(testbed):
        for host in STRANGERS:
            play(testbed, host.name, forge() * 10)
    with multicast_session(testbed, REQUEST), Receiver(testbed, "VH-x", GROUP) as receiver, legitimate_port as tap:
        with Sender(testbed, "VH-s", GROUP, 1, 30) as sender:
            frames = forge()
        tap.play(frames)
        wait_for(lambda: receiver.read(sender).corrupt, "the same frames to arrive from the legitimate port")


def test_coded_frames_with_a_live_address_reach_no_receiver(testbed):
    def forge():
        with relay_link(testbed, "x", "relay") as link:
            wait_for(lambda: len({frame[:14] for frame in link.frames(DATA_ETHERTYPE)}) == 2, "both streams")
            headers = {frame[:14] for frame in link.frames(DATA_ETHERTYPE)}
        first_generation = struct.pack("!BBHIIBH", 1, 1, 0, 12345, 0, 1, len(FORGED)) + bytes(FORGED)
        return [header + first_generation for header in headers]

    assert_only_the_legitimate_port_delivers(testbed, forge, Tap(testbed, "s", "s1-relay"))


def test_plain_datagrams_with_the_address_of_the_source_reach_no_receiver(testbed):
    group_mac = "01:00:5e:" + socket.inet_aton(GROUP)[1:].hex(":")
    frame = bytes(Ether(src=testbed.node("VH-s").MAC(), dst=group_mac) / FORGED)
    assert_only_the_legitimate_port_delivers(testbed, lambda: [frame], Tap(testbed, "VH-s"))
