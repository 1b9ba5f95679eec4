"""Format 2: small packets share a symbol, and large ones are cut."""

import random
from dataclasses import replace

import pytest

from ncm_ryu.relay.recipes import Lane, Stream
from tests.ncm_ryu.relay.driving import coder, decode, drive, encode, in_ipv6, lane, mix, offer, packed, packets_of
from tests.ncm_ryu.relay.reference import fragments, fragments6, packet, packet6, parse, places, plain, solvable
from topologies.errors import BadInput

MIXES = {
    "imix": [64, 576, 64, 64, 576, 64, 1500, 64, 576, 64, 64, 576],
    "small": [64],
    "large": [1500],
    "half": [760],
    "under half": [720],
    "alternating": [64, 1500],
    "just fitting": [64, 1430],
    "runs": [1500] * 40 + [64] * 400,
    "random": random.Random(0).choices(range(52, 1501), k=997),
}


def symbols_of(sent):
    """The symbols by generation and slot, from streams whose vectors pick one symbol each."""
    frames = [parse(frame) for _, frame in sent]
    return {(frame.generation, frame.vector.index(1)): frame.mix for frame in frames}


def pieces(recipe, offered):
    return [len(keys) for keys in places(symbols_of(drive(coder(recipe), offered)), packets_of(offered))]


def decoded(sent, recipe=None):
    return packets_of(drive(coder(recipe or decode()), sent))


@pytest.mark.parametrize("sizes", MIXES.values(), ids=MIXES)
@pytest.mark.parametrize(
    ("rates", "unit_mbps", "mtu", "recovery", "make", "burst"),
    [
        ([1], 0.1, 1500, True, packet, 1),
        ([2], 10, 1500, False, packet6, 1),
        ([3], 5, 1560, False, packet, 20),
        ([1, 1, 2], 2, 1560, True, packet6, 20),
        ([16], 0.1, 1500, True, packet, 1),
    ],
)
def test_any_mix_at_90_percent_of_the_planned_rate_is_kept_up_with(sizes, rates, unit_mbps, mtu, recovery, make, burst):
    in_family = in_ipv6 if make is packet6 else lambda recipe: recipe
    recipe = packed(*(lane(rate, unit_mbps) for rate in rates), mtu=mtu, recovery=recovery)
    offered = offer(sizes, 0.9 * sum(rates) * unit_mbps, 600_000, make, burst)
    sent = drive(coder(in_family(recipe)), offered)
    assert max(len(frame) for _, frame in sent) <= 14 + mtu - 24 * recovery
    assert decoded(sent, in_family(decode())) == packets_of(offered)
    # The queue could hide a deficit for a while, so the backlog at the end counts too.
    assert (sent[-1][0] - offered[-1][0]) * sum(rates) * unit_mbps * 1e6 / 8 < 75_000


def test_a_fast_lane_keeps_up_with_a_mix_for_longer_than_its_burst_lasts():
    offered = offer(MIXES["imix"], 900, 20_000_000)
    sent = drive(coder(packed(lane(1, 1000))), offered)
    assert sent[-1][0] - offered[-1][0] < 0.001
    assert decoded(sent) == packets_of(offered)


@pytest.mark.parametrize(("make", "recipe_for"), [(fragments, replace), (fragments6, in_ipv6)])
@pytest.mark.parametrize("mtu", [576, 1500])
def test_fragments_are_cut_like_any_packet(make, recipe_for, mtu):
    offered = [(ident / 30, plain(piece)) for ident in range(9) for piece in make(ident, 60_000)]
    sent = drive(coder(recipe_for(packed(mtu=mtu))), offered)
    assert max(len(frame) for _, frame in sent) == 14 + mtu
    assert decoded(sent, recipe_for(decode())) == packets_of(offered)


@pytest.mark.parametrize("rate", [1, 2, 16])
@pytest.mark.parametrize(("size", "mtu", "count"), [(64, 1500, 1), (1400, 1500, 1), (1500, 1500, 2), (2000, 576, 4)])
def test_a_lone_datagram_leaves_at_once_in_as_few_pieces_as_fit(rate, size, mtu, count):
    recipe, offered = packed(lane(rate, 0.1), mtu=mtu, max_packet=2000), [(5, plain(packet(0, size)))]
    assert drive(coder(decode()), drive(coder(recipe), offered))[0][0] == 5
    assert pieces(recipe, offered) == [count]


@pytest.mark.parametrize("size", [1000, 1459, 1460, 1472, 1500])
def test_the_headers_of_a_tree_with_recovery_add_about_five_percent_at_most(size):
    offered = offer([size], 2, 50_000)
    sent = drive(coder(packed(lane(1), recovery=True)), offered)
    assert sum(max(60, len(frame) + 12) for _, frame in sent) < 1.051 * sum(len(frame) for _, frame in offered)


@pytest.mark.parametrize("rate", [1, 2, 8])
@pytest.mark.parametrize("size", [64, 500, 760, 1000, 1400])
def test_equal_packets_that_fit_are_not_cut_even_in_a_backlog(rate, size):
    assert set(pieces(packed(lane(rate)), offer([size], 8.5 * rate, 200_000, burst=20_000 // size))) == {1}


def test_unequal_packets_that_fit_are_not_cut_while_the_link_has_room():
    assert set(pieces(packed(), offer([64, 1400, 576], 6, 200_000))) == {1}


@pytest.mark.parametrize("seed", range(40))
def test_under_loss_reordering_and_duplication_exactly_the_whole_packets_arrive_and_the_rest_is_counted(seed):
    rng = random.Random(seed)
    rate, sizes = rng.choice([1, 1, 2, 3, 5]), rng.choice(list(MIXES.values()))
    make, recipe_for = rng.choice([(packet, replace), (packet6, in_ipv6)])
    recipe = recipe_for(packed(lane(rate, 2), mtu=rng.choice([576, 1000, 1500])))
    offered = offer(sizes, rng.uniform(0.8, 2) * rate, 80_000, make, rng.choice([1, 7, 50]))
    offered += [(9, plain(make(10**6)))]
    symbols = symbols_of(drive(coder(recipe), offered))
    held_in = places(symbols, packets_of(offered))

    vectors = [tuple(rng.choice([0, 1, rng.randrange(256)]) for _ in range(rate)) for _ in range(rate)]
    streams = (*lane(rate).streams, *(Stream(50 + n, vector) for n, vector in enumerate(vectors)))
    sent = drive(coder(replace(recipe, lanes=(Lane(2, streams),))), offered)
    loss, arrivals, heard = rng.choice([0.2, 0.5]), [], {}
    for time, frame in sent:
        if time in (0, 9) or rng.random() > loss:
            heard.setdefault(parse(frame).generation, []).append(parse(frame).vector)
            arrivals += [(time and time + rng.uniform(0, 0.04), frame) for _ in range(rng.choice([1, 1, 2]))]
    solved = {
        key
        for number, vectors in heard.items()
        for key in solvable(vectors, [symbols[number, slot] and (number, slot) for slot in range(rate)])
    }
    expected = [whole for whole, keys in zip(packets_of(offered), held_in, strict=True) if solved.issuperset(keys)]

    relay = coder(recipe_for(decode()))
    assert packets_of(drive(relay, arrivals)) == expected
    counters = relay.counters()[1]
    assert (counters["datagrams_lost"], counters["inconsistent"]) == (len(offered) - len(expected), 0)


def test_an_outage_of_more_packets_than_the_header_can_number_is_counted_exactly():
    frame = plain(packet(0, 32))
    offered = [(n * 15e-6, frame) for n in range(150_000)]
    sent = drive(coder(packed(lane(1, 20))), offered)
    relay = coder(decode())
    delivered = drive(relay, [(time, frame) for time, frame in sent if not 0.2 < time < 2.2])
    assert relay.counters()[1]["datagrams_lost"] == len(offered) - len(delivered) > 2 * 2**16


def test_a_decoder_that_joins_within_a_packet_starts_at_the_next_and_counts_no_loss():
    offered = offer([1500], 1, 150_000)
    relay = coder(decode())
    assert packets_of(drive(relay, drive(coder(packed(lane(1))), offered)[101:])) == packets_of(offered[51:])
    assert relay.counters()[1]["datagrams_lost"] == 0


def test_a_false_generation_number_does_not_join_the_halves_of_two_packets():
    head, _, _, (time, tail) = drive(coder(packed(lane(1))), offer([1500], 1, 3000))
    assert decoded([head, (time, tail[:22] + (1).to_bytes(4) + tail[26:])]) == []


@pytest.mark.parametrize("seed", range(10))
def test_format_mtu_and_lanes_may_change_in_a_backlog_without_loss(seed):
    rng = random.Random(seed)
    offered, plans = offer(MIXES["random"], 14, 300_000, burst=30), []
    for version in range(40):
        lanes = [lane(rng.randint(1, 4), 5) for _ in range(rng.randint(1, 3))]
        made = packed(*lanes, mtu=rng.randint(576, 1600), version=version)
        plans.append((version / 200, [rng.choice([made, made, encode(*lanes, version=version)])]))
    relay = coder(decode())
    assert packets_of(drive(relay, drive(coder(), plans + offered))) == packets_of(offered)
    assert relay.counters()[1]["datagrams_lost"] == 0


def test_a_mixer_follows_the_format_of_its_input():
    offered = offer(MIXES["imix"], 17, 100_000)
    sent = drive(coder(packed()), [*offered, (0.02, [encode()])])
    mixed = drive(coder(mix(((1, 3), (2, 7)))), sent)
    assert {frame[14] for _, frame in mixed} == {1, 2}
    assert decoded(mixed + [timed for timed in sent if parse(timed[1]).stream == 1]) == packets_of(offered)


@pytest.mark.parametrize(
    ("recipe", "cause"),
    [
        (replace(encode(), format=3), "format is 3"),
        (packed(mtu=575), "mtu is 575"),
        (replace(encode(), recovery=True), "recovery needs format 2"),
        (replace(decode(), inputs=((1, 1), (1, 1))), "appears twice"),
        (replace(decode(), inputs=((256, 1),)), "version is 256"),
        (replace(decode(), inputs=tuple((1, n) for n in range(513))), "inputs is 513"),
    ],
)
def test_a_bad_recipe_is_refused_with_the_cause(recipe, cause):
    with pytest.raises(BadInput, match=cause):
        coder(recipe)
