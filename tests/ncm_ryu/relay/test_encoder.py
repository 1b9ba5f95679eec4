import random
from collections import Counter

import pytest
from scapy.layers.inet import IP, UDP

from ncm_ryu.relay.recipes import Lane, Stream
from tests.ncm_ryu.relay.driving import coder, decode, drive, encode, lane, packets_of
from tests.ncm_ryu.relay.reference import GROUP, SOURCE, combine, fragments, packet, parse, plain


def steady(load, rate, seconds=2.0, size=1400):
    """Arrivals at `load` times what `rate` streams of 10 Mbit/s hold."""
    gap = (size + 26 + 3 * rate) * 8 / 10e6 / rate / load
    return [(n * gap, plain(packet(n, size))) for n in range(int(seconds / gap))]


def test_a_lone_datagram_leaves_at_once_and_every_stream_gets_a_frame():
    relay = coder(encode(Lane(10, (Stream(1, (1, 0)), Stream(2, (0, 1), link=1)))))
    for now in (0, 0.001, 5):
        (link_a, a), (link_b, b) = relay.feed(plain(packet(0)), now)
        assert (link_a, parse(a).mix, link_b, parse(b).mix) == (0, packet(0), 1, b"")
        assert parse(a).lengths == parse(b).lengths == (100, 0)
        assert relay.deadline_s() is None


def test_every_coefficient_gives_the_reference_product():
    vectors = [(c, 255 - c) for c in range(256)]
    relay = coder(encode(Lane(10, tuple(Stream(n, vector) for n, vector in enumerate(vectors)))))
    pair = [packet(1, 400), packet(2, 300)]
    sent = drive(relay, [(0, plain(p)) for p in (packet(0), *pair)])
    assert [parse(frame).mix for _, frame in sent[256:]] == [combine(vector, pair) for vector in vectors]


@pytest.mark.parametrize("rate", [2, 3, 8])
def test_near_full_load_generations_are_full_and_wait_about_one_generation(rate):
    rng = random.Random(rate)
    arrivals = [(time + rng.uniform(0, 1e-4), frame) for time, frame in steady(0.95, rate)]
    relay = coder(encode(lane(rate)))
    delivered = drive(coder(decode()), drive(relay, arrivals))
    counts = relay.counters()[1]
    assert counts["partial_generations"] < 0.01 * counts["generations"]
    waits = [left - came for (came, _), (left, _) in zip(arrivals, delivered, strict=True)]
    assert max(waits[:-rate]) < 1.5 * 1450 * 8 / 10e6


def test_overload_is_paced_and_loses_whole_datagrams_at_the_entry():
    arrivals = steady(2, 2)
    relay = coder(encode())
    sent = drive(relay, arrivals)
    paced = [frame for time, frame in sent if 0.5 <= time < 2 and parse(frame).stream == 1]
    assert sum(map(len, paced)) * 8 / 1.5e6 == pytest.approx(9.95, abs=0.02)
    assert sent[-1][0] - 2 == pytest.approx(0.15, abs=0.02)
    counts = relay.counters()[1]
    assert counts["datagrams_in"] == len(arrivals)
    assert len(drive(coder(decode()), sent)) == len(arrivals) - counts["dropped_over_rate"]


def test_a_burst_is_15_ms_of_tokens_and_a_new_plan_brings_no_other():
    relay = coder(encode())
    sent = [frame for n in range(100) for _, frame in relay.feed(plain(packet(n, 1400)), 1)]
    assert sum(len(frame) for frame in sent[::2]) * 8 / 10e6 == pytest.approx(0.015, abs=0.0015)
    relay.apply([encode(lane(3), lane(1), version=2)])
    assert relay.tick(1) == []
    before, after = parse(sent[-1]), parse(relay.tick(1.002)[0][1])
    assert (after.version, after.epoch, after.generation) == (2, before.epoch, before.generation + 1)


@pytest.mark.parametrize("load", [0.1, 0.9, 3])
def test_lanes_share_traffic_in_proportion_to_their_rates(load):
    lanes = [Lane(mbps, (Stream(mbps, (1,)),)) for mbps in (1, 3, 6)]
    shares = Counter(parse(frame).stream for _, frame in drive(coder(encode(*lanes)), steady(load, 1)))
    assert [10 * shares[mbps] / shares.total() for mbps in (1, 3, 6)] == pytest.approx([1, 3, 6], abs=0.1)


def test_fragments_share_the_fate_of_their_first_and_two_of_the_largest_always_fit():
    datagrams = [fragments(ident, 65515) for ident in range(20)]
    relay = coder(encode(lane(mbps=0.5)))
    sent = drive(relay, [(n // 4 * 0.5, plain(p)) for n, pieces in enumerate(datagrams) for p in pieces])
    delivered = packets_of(drive(coder(decode()), sent))
    arrived = sorted({int.from_bytes(p[4:6]) for p in delivered})
    assert arrived[:2] == [0, 1]
    assert delivered == [p for ident in arrived for p in datagrams[ident]]
    assert relay.counters()[1]["dropped_over_rate"] == 20 - len(arrived) > 0


def test_an_oversize_datagram_is_dropped_with_all_its_fragments():
    relay = coder(encode(max_packet=1000))
    assert drive(relay, [(0, plain(p)) for p in (packet(0, 1001), *fragments(5, 1600))]) == []
    assert relay.counters()[1]["dropped_oversize"] == 2
    reused_id = fragments(5, 1000, piece=800)
    assert packets_of(drive(coder(decode()), drive(relay, [(1, plain(p)) for p in reused_id]))) == reused_id


def test_padding_is_trimmed_and_other_groups_are_ignored():
    relay = coder(encode())
    assert relay.feed(plain(packet(0, group="239.0.0.9")), 0) == []
    assert parse(relay.feed(plain(packet(0, 32)) + bytes(14), 0)[0][1]).mix == packet(0, 32)


def test_only_an_offloaded_checksum_is_rewritten():
    whole = bytes(IP(src=SOURCE, dst=GROUP) / UDP(sport=1, dport=2) / b"odd")
    pseudo = (int.from_bytes(whole[12:20]) + 17 + 11) % 0xFFFF
    relay = coder(encode())

    def through(checksum, now):
        return parse(relay.feed(plain(whole[:26] + checksum + whole[28:]), now)[0][1]).mix[26:28]

    assert through(pseudo.to_bytes(2), 0) == through(whole[26:28], 1) == whole[26:28]
    assert through(b"\0\0", 2) == b"\0\0"
    assert through(b"\x12\x34", 3) == b"\x12\x34"


def test_a_thin_lanes_debt_does_not_stall_the_next_plan():
    offered = [(n * 0.0015, plain(packet(n, 1400))) for n in range(1000)]
    sent = drive(coder(encode(lane(1, 10), lane(1, 0.01))), [*offered, (0.05, [encode(lane(1, 10), version=2)])])
    assert len(sent) == len(offered)
    assert all(left - came < 0.005 for (came, _), (left, _) in zip(offered, sent, strict=True))
