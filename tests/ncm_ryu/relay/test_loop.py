"""The C loop, with datagram socket pairs standing in for links and the TAP."""

import socket
import struct
from contextlib import suppress

import pytest

from ncm_ryu.relay.recipes import Lane, Stream
from tests.ncm_ryu.relay.driving import coder, decode, encode, in_ipv6, mix
from tests.ncm_ryu.relay.reference import coded, ip, ip6, packet, parse, plain

PAIR = (packet(0), packet(1))
FINISHED = bytes(10)  # The virtio header of a frame that needs no more work. Only an end host has such headers.


@pytest.fixture
def socket_pairs():
    """Four pairs: two links, the TAP and the wake-up pipe; the relay's descriptors, and our ends."""
    pairs = [socket.socketpair(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) for _ in range(4)]
    yield [near.fileno() for near, _ in pairs], [far for _, far in pairs]
    for near, far in pairs:
        near.close()
        far.close()


def received(end, header=FINISHED):
    frames = []
    with suppress(BlockingIOError):
        while True:
            frames.append(end.recv(4096))
    assert all(frame.startswith(header) for frame in frames)
    return [frame.removeprefix(header) for frame in frames]


def ethernet(ethertype, sender=1):
    return b"\xff" * 6 + bytes([2, 0, 0, 0, 0, sender]) + ethertype.to_bytes(2) + bytes(46)


def test_an_end_host_codes_its_group_and_passes_ordinary_frames(socket_pairs):
    near, (link0, link1, tap, _) = socket_pairs
    relay = coder(encode(Lane(10, (Stream(1, (1,), link=1),))), decode())
    loop = relay.attach(near[:2], near[2], near[3])
    own_arp, other_arp, lldp = ethernet(0x0806), ethernet(0x0806, sender=2), ethernet(0x88CC, sender=2)
    for frame in (own_arp, lldp, ethernet(0x88B6), coded(PAIR, (1, 0)), plain(packet(5))):
        tap.send(FINISHED + frame)
    assert loop.run(0) == []
    assert received(link0) == [own_arp]
    assert [parse(frame).mix for frame in received(link1)] == [packet(5)]

    link0.send(FINISHED + coded(PAIR, (1, 1)))
    for frame in (own_arp, other_arp, lldp, ethernet(0x88B6), coded(PAIR, (0, 1))):
        link1.send(FINISHED + frame)
    assert loop.run(0) == [ethernet(0x88B6)]
    assert [frame[12:] for frame in received(tap)] == [other_arp[12:], *(b"\x08\x00" + p for p in PAIR)]
    assert received(link0) == received(link1) == []


def test_an_end_host_passes_igmp_mld_and_neighbour_discovery_of_a_coded_group_on_its_first_link(socket_pairs):
    near, (link0, link1, tap, _) = socket_pairs
    recipe = encode(Lane(10, (Stream(1, (1,), link=1),)))
    igmp, ping = (ip(bytes(8))[:9] + bytes([protocol]) + ip(bytes(8))[10:] for protocol in (2, 1))
    mld, solicitation, ping6 = (ip6(bytes([kind]) + bytes(23), 58) for kind in (131, 135, 128))
    for each in (igmp, ping, mld, solicitation, ping6):
        tap.send(FINISHED + plain(each))
    coder(recipe, in_ipv6(recipe, session=2)).attach(near[:2], near[2], near[3]).run(0)
    assert received(link0) == [plain(each) for each in (igmp, mld, solicitation)]
    assert [parse(frame).mix for frame in received(link1)] == [ping, ping6]


def test_a_merged_frame_keeps_its_virtio_header_unless_it_is_too_long_to_read(socket_pairs):
    near, (link, _, tap, _) = socket_pairs
    merged = struct.pack("BBHHHH", 1, 1, 54, 1448, 34, 16)
    link.send(merged + ethernet(0x0800) + bytes(70_000))
    link.send(merged + ethernet(0x0800) + bytes(3000))
    relay = coder()
    relay.attach(near[:1], near[2], near[3]).run(0)
    assert received(tap, merged) == [ethernet(0x0800) + bytes(3000)]
    assert relay.counters()[0]["send_errors"] == 1


def test_the_loop_times_a_mix_out_by_itself_and_passes_nothing_beside_a_switch(socket_pairs):
    near, (link, *_) = socket_pairs
    link.send(ethernet(0x0806))
    link.send(coded(PAIR, (1, 0)))
    loop = coder(mix(hold_ms=1)).attach(near[:1], None, near[3])
    loop.run(0)
    loop.run(0.01)
    assert [parse(frame).vector for frame in received(link, b"")] == [(1, 0)]


def test_a_dead_link_is_counted_and_does_not_stop_the_others(socket_pairs):
    near, (link0, link1, tap, wake) = socket_pairs
    relay = coder(encode(Lane(10, (Stream(1, (1,)), Stream(2, (1,), link=1)))))
    link0.close()
    tap.send(FINISHED + plain(packet(0)))
    wake.send(b"!")
    relay.attach(near[:2], near[2], near[3]).run(5)
    assert (len(received(link1)), relay.counters()[1]["send_errors"]) == (1, 1)
