"""Which IP packets are coded: both families and every protocol, except those that manage the link."""

import pytest
from scapy.layers import inet6
from scapy.layers.inet import ICMP, IP, UDP, IPOption_Router_Alert
from scapy.layers.inet6 import IPv6, IPv6ExtHdrDestOpt, IPv6ExtHdrFragment, IPv6ExtHdrHopByHop, IPv6ExtHdrRouting
from scapy.layers.ipsec import AH

from tests.ncm_ryu.relay.driving import coder, decode, drive, encode, in_ipv6, lane, packets_of
from tests.ncm_ryu.relay.reference import (
    GROUP,
    GROUP6,
    PLAIN_HEADER,
    PLAIN_HEADER6,
    SOURCE,
    SOURCE6,
    coded,
    fragments,
    fragments6,
    ip6,
    packet,
    packet6,
    parse,
    plain,
)

V4, V6 = IP(src=SOURCE, dst=GROUP), IPv6(src=SOURCE6, dst=GROUP6)
DATAGRAM = UDP(sport=1, dport=2) / b"odd"
CHAIN = IPv6ExtHdrHopByHop() / IPv6ExtHdrRouting() / IPv6ExtHdrDestOpt(options=[inet6.PadN(optdata=bytes(20))])
MLD = inet6.ICMPv6MLReport(mladdr=GROUP6)
CARRIED = {
    "ping": V4 / ICMP(),
    "an unknown protocol with no payload": IP(src=SOURCE, dst=GROUP, proto=253),
    "IPv4 options": IP(src=SOURCE, dst=GROUP, options=[IPOption_Router_Alert()]) / DATAGRAM,
    "UDP in IPv6": V6 / DATAGRAM,
    "ping in IPv6": V6 / inet6.ICMPv6EchoRequest(),
    "a bare IPv6 header": V6,
    "extension headers": V6 / CHAIN / DATAGRAM,
    "ESP": ip6(bytes(3), 50),
    "a later fragment that looks like MLD": V6 / IPv6ExtHdrFragment(offset=1) / MLD,
    "a later fragment that looks like a cut header": V6 / IPv6ExtHdrFragment(offset=1, nh=60) / b"\xff\xff",
}
REFUSED = {
    "IGMP": IP(src=SOURCE, dst=GROUP, proto=2) / b"\x16\0\0\0\xef\x81\2\3",
    **{f"ICMPv6 type {kind}": ip6(bytes([kind]) + bytes(23), 58) for kind in (*range(130, 138), 143)},
    "MLD behind extension headers": V6 / CHAIN / IPv6ExtHdrFragment() / MLD,
    "MLD behind authentication": V6 / AH(nh=58, payloadlen=4, icv=bytes(12)) / MLD,
    "two fragment headers": V6 / IPv6ExtHdrFragment() / IPv6ExtHdrFragment() / DATAGRAM,
    "a cut extension header": ip6(b"\x11\x01" + bytes(13), 60),
    "a cut packet": packet6(0)[:-1],
    "a cut IPv6 header": packet6(0)[:39],
    "another source": IPv6(src="fd00::2", dst=GROUP6) / DATAGRAM,
    "another group with the same Ethernet address": IPv6(src=SOURCE6, dst="ff35::8081:203") / DATAGRAM,
    "the bytes of the IPv4 addresses": IPv6(src="a00:1::", dst="ef81:203::") / DATAGRAM,
}


def encoders():
    return coder(encode(), in_ipv6(encode(), session=2))


def decoders():
    return coder(decode(), in_ipv6(decode(), session=2))


@pytest.mark.parametrize("name", CARRIED)
def test_a_packet_arrives_unchanged_at_its_groups_ethernet_address(name):
    offered = plain(bytes(CARRIED[name]))
    ((_, frame),) = drive(decoders(), drive(encoders(), [(0, offered + bytes(6))]))
    assert (frame[:6], frame[12:]) == (offered[:6], offered[12:])


@pytest.mark.parametrize("name", REFUSED)
def test_a_packet_is_neither_encoded_nor_delivered(name):
    refused, source, receiver = bytes(REFUSED[name]), encoders(), decoders()
    assert source.feed(plain(refused), 0) == []
    assert source.counters()[0]["unmatched"] == 1
    for session in (1, 2):
        assert receiver.feed(coded([refused], (1,), session=session), 0) == []
        assert receiver.counters()[session]["inconsistent"] == 1


def test_a_packet_under_the_other_familys_ethertype_is_not_encoded():
    assert drive(encoders(), [(0, PLAIN_HEADER + packet6(0)), (0, PLAIN_HEADER6 + packet(0))]) == []


@pytest.mark.parametrize("headers", [V6, V6 / CHAIN], ids=["alone", "extension headers"])
def test_an_offloaded_udp_checksum_is_completed_in_ipv6(headers):
    whole = bytes(headers / DATAGRAM)
    pseudo = (int.from_bytes(whole[8:40]) + 17 + 11) % 0xFFFF
    for offered, expected in ((pseudo.to_bytes(2), whole[-5:-3]), (b"\x12\x34", b"\x12\x34")):
        frame = encoders().feed(plain(whole[:-5] + offered + b"odd"), 0)[0][1]
        assert parse(frame).mix == whole[:-5] + expected + b"odd"


def test_another_protocol_that_looks_like_offloaded_udp_is_left_alone():
    whole = bytes(IP(src=SOURCE, dst=GROUP, proto=253) / DATAGRAM)
    offered = whole[:26] + ((int.from_bytes(whole[12:20]) + 17 + 11) % 0xFFFF).to_bytes(2) + b"odd"
    assert parse(encoders().feed(plain(offered), 0)[0][1]).mix == offered


def test_ipv6_fragments_share_the_fate_of_their_first_and_two_of_the_largest_always_fit():
    datagrams = [fragments6(number << 16, 65_500, piece=1224) for number in range(20)]
    source, receiver = coder(in_ipv6(encode(lane(mbps=0.5)))), coder(in_ipv6(decode()))
    sent = drive(source, [(n // 4 * 0.5, plain(p)) for n, pieces in enumerate(datagrams) for p in pieces])
    delivered = packets_of(drive(receiver, sent))
    arrived = sorted({int.from_bytes(p[52:54]) for p in delivered})
    assert arrived[:2] == [0, 1]
    assert delivered == [p for number in arrived for p in datagrams[number]]
    assert source.counters()[1]["dropped_over_rate"] == 20 - len(arrived) > 0
    assert receiver.counters()[1]["datagrams_out"] == len(arrived)


def of_icmp(pieces):
    return [piece[:9] + b"\x01" + piece[10:] for piece in pieces]


@pytest.mark.parametrize(
    ("oversize", "fitting"),
    [
        (fragments6(1 << 16, 1600), fragments6(2 << 16, 1000, piece=800)),
        (fragments(5, 1600), of_icmp(fragments(5, 1000, piece=800))),
    ],
    ids=["the high half of an IPv6 id", "the IPv4 protocol"],
)
def test_interleaved_datagrams_are_told_apart(oversize, fitting):
    source = coder(encode(max_packet=1000), in_ipv6(encode(max_packet=1000), session=2))
    sent = drive(source, [(0, plain(piece)) for pair in zip(oversize, fitting, strict=True) for piece in pair])
    assert packets_of(drive(decoders(), sent)) == fitting
