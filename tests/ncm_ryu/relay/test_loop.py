"""The C loop, with datagram socket pairs standing in for links and the TAP."""

import socket
from contextlib import suppress

import pytest

from ncm_ryu.relay.recipes import Lane, Stream
from tests.ncm_ryu.relay.driving import coder, decode, encode, mix
from tests.ncm_ryu.relay.reference import coded, packet, parse, plain

PAIR = (packet(0), packet(1))


@pytest.fixture
def socket_pairs():
    """Four pairs: two links, the TAP and the wake-up pipe; the relay's descriptors, and our ends."""
    pairs = [socket.socketpair(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) for _ in range(4)]
    yield [near.fileno() for near, _ in pairs], [far for _, far in pairs]
    for near, far in pairs:
        near.close()
        far.close()


def received(end):
    frames = []
    with suppress(BlockingIOError):
        while True:
            frames.append(end.recv(4096))
    return frames


def ethernet(ethertype, sender=1):
    return b"\xff" * 6 + bytes([2, 0, 0, 0, 0, sender]) + ethertype.to_bytes(2) + bytes(46)


def test_an_end_host_codes_its_group_and_passes_ordinary_frames(socket_pairs):
    near, (link0, link1, tap, _) = socket_pairs
    relay = coder(encode(Lane(10, (Stream(1, (1,), link=1),))), decode())
    loop = relay.attach(near[:2], near[2], near[3])
    own_arp, other_arp, lldp = ethernet(0x0806), ethernet(0x0806, sender=2), ethernet(0x88CC, sender=2)
    for frame in (own_arp, lldp, ethernet(0x88B6), coded(PAIR, (1, 0)), plain(packet(5))):
        tap.send(frame)
    assert loop.run(0) == []
    assert received(link0) == [own_arp]
    assert [parse(frame).mix for frame in received(link1)] == [packet(5)]

    link0.send(coded(PAIR, (1, 1)))
    for frame in (own_arp, other_arp, lldp, ethernet(0x88B6), coded(PAIR, (0, 1))):
        link1.send(frame)
    assert loop.run(0) == [ethernet(0x88B6)]
    assert [frame[12:] for frame in received(tap)] == [other_arp[12:], *(b"\x08\x00" + p for p in PAIR)]
    assert received(link0) == received(link1) == []


def test_the_loop_times_a_mix_out_by_itself_and_passes_nothing_beside_a_switch(socket_pairs):
    near, (link, *_) = socket_pairs
    link.send(ethernet(0x0806))
    link.send(coded(PAIR, (1, 0)))
    loop = coder(mix(hold_ms=1)).attach(near[:1], None, near[3])
    loop.run(0)
    loop.run(0.01)
    assert [parse(frame).vector for frame in received(link)] == [(1, 0)]


def test_a_dead_link_is_counted_and_does_not_stop_the_others(socket_pairs):
    near, (link0, link1, tap, wake) = socket_pairs
    relay = coder(encode(Lane(10, (Stream(1, (1,)), Stream(2, (1,), link=1)))))
    link0.close()
    tap.send(plain(packet(0)))
    wake.send(b"!")
    relay.attach(near[:2], near[2], near[3]).run(5)
    assert (len(received(link1)), relay.counters()[1]["send_errors"]) == (1, 1)
