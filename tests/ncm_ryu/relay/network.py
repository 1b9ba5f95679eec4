"""Random networks of coders, and an oracle for what each mixer and decoder in them must send."""

import random
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

from ncm_ryu.relay.recipes import Lane, Stream
from tests.ncm_ryu.relay.reference import combine, parse, rank, solvable

RECEIVER = "receiver"


@dataclass
class Code:
    """A linear network code: the source's streams, and the mixers that combine them."""

    sources: dict  # stream: vector
    mixers: dict  # stream: inputs, each mixer after those that feed it
    received: list

    def lane(self):
        return Lane(20, tuple(Stream(*pair) for pair in self.sources.items()))

    def links(self):
        """(stream, who takes it), and (stream, None) for the link before a stream branches."""
        feeds = [(stream, mixer) for mixer, inputs in self.mixers.items() for stream, _ in inputs]
        trunks = [(stream, None) for stream in (*self.sources, *self.mixers)]
        return [*trunks, *feeds, *((stream, RECEIVER) for stream in self.received)]

    def rank(self, cut=None):
        vectors = dict(self.sources)
        for mixer, inputs in self.mixers.items():
            factors = [factor * (not is_cut(cut, stream, mixer)) for stream, factor in inputs]
            vectors[mixer] = combine([*factors, 1], [*(vectors[s] for s, _ in inputs), bytes(len(vectors[1]))])
        return rank(vectors[stream] for stream in self.received if not is_cut(cut, stream, RECEIVER))


def is_cut(cut, stream, taker):
    return cut in ((stream, taker), (stream, None))


@cache
def random_code(seed, field, rate, spare):
    """Two or three mixers, often in a chain. With a spare stream, the rank survives any one cut."""
    rng = random.Random(seed)
    while True:
        sources = {stream + 1: tuple(rng.randrange(field) for _ in range(rate)) for stream in range(rate + spare)}
        if rank(sources.values()) < rate:
            continue
        code = Code(sources, {}, list(sources))
        for mixer in range(100, rng.choice([102, 103])):
            place = rng.randrange(len(sources))
            own = code.received[place]
            others = [stream for stream in (*sources, *code.mixers) if stream != own]
            feeders = [own, *rng.sample(others, min(len(others), rng.choice([1, 1, 2])))]
            code.mixers[mixer] = tuple((stream, rng.randrange(1, field)) for stream in feeders)
            code.received[place] = mixer
        if all(code.rank(cut) == rate for cut in [None, *code.links() * spare]):
            return code


def generations_of(sent, packets):
    """The packets of each (epoch, generation), if the encoder took all of them and in order."""
    waiting, generations = iter(packets), {}
    for frame in (parse(frame) for _, frame in sent):
        if key(frame) not in generations:
            generations[key(frame)] = [next(waiting) if length else b"" for length in frame.lengths]
    assert next(waiting, None) is None
    return generations


def key(frame):
    return frame.epoch, frame.generation


def heard(arrivals):
    """Group the parsed arrivals by generation, leaving out late frames of an epoch that has been replaced."""
    epochs, generations = [], defaultdict(list)
    for time, frame in sorted(((time, parse(frame)) for time, frame in arrivals), key=lambda timed: timed[0]):
        if frame.epoch not in epochs:
            epochs.append(frame.epoch)
        if frame.epoch == epochs[-1]:
            generations[key(frame)].append((time, frame))
    return generations


def check_true(sent, generations):
    for frame in (parse(frame) for _, frame in sent):
        assert frame.lengths == tuple(map(len, generations[key(frame)]))
        assert frame.mix == combine(frame.vector, generations[key(frame)])


def check_mixer(inputs, hold_s, arrivals, sent):
    """Each generation leaves once, within the timeout, with all the feeders that were there by then."""
    generations = heard(arrivals)
    assert sorted(key(parse(frame)) for _, frame in sent) == sorted(generations)
    for left, frame in ((time, parse(frame)) for time, frame in sent):
        came = generations[key(frame)]
        assert left <= came[0][0] + hold_s + 1e-6
        # Of the frames that came at the very instant, some may have come after it left.
        # A restarted feeder may send a generation again, with another vector; its first frame counts.
        counts = range(sum(time < left for time, _ in came), sum(time <= left for time, _ in came) + 1)
        choices = ({feeder.stream: feeder.vector for _, feeder in reversed(came[:count])} for count in counts)
        assert bytes(frame.vector) in (combine(map(dict(inputs).get, each), each.values()) for each in choices)


def decodable(arrivals, hold_s, generations):
    """Return (deadline, packet) for every packet that a decoder must deliver, in delivery order."""
    by_generation, due = heard(arrivals), []
    for epoch in dict.fromkeys(epoch for epoch, _ in by_generation):
        numbers = [number for other, number in by_generation if other == epoch]
        start = numbers[0] if numbers[0] >= 64 else 0
        ahead = sorted(offset for number in numbers if (offset := (number - start) % 2**32) < 2**31)
        keys = [(epoch, (start + offset) % 2**32) for offset in ahead]
        # A generation is given up once it, or any after it, has timed out.
        ends = list(accumulate((by_generation[each][0][0] + hold_s for each in reversed(keys)), min))
        for each, end in zip(keys, reversed(ends), strict=True):
            vectors = {frame.vector for time, frame in by_generation[each] if time <= end}
            due += [(end, packet) for packet in solvable(vectors, generations[each])]
    return due
