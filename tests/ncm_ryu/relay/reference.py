"""GF(2^8), frames and packets written from the manual, sharing no code with the relay."""

import socket
import struct
from dataclasses import dataclass
from functools import cache

SOURCE, GROUP = "10.0.0.1", "239.129.2.3"
PLAIN_HEADER = bytes.fromhex("01005e010203 020000000001 0800")
SOURCE6, GROUP6 = "fd00::1", "ff3e::8081:203"
PLAIN_HEADER6 = bytes.fromhex("333380810203 020000000001 86dd")


def multiply(a, b):
    product = 0
    for bit in range(8):
        if b >> bit & 1:
            product ^= a << bit
    for bit in range(14, 7, -1):
        if product >> bit & 1:
            product ^= 0x11D << (bit - 8)
    return product


@cache
def times(factor):
    return bytes(multiply(factor, value) for value in range(256))


def combine(coefficients, rows):
    """The sum of scaled rows, as long as the longest that takes part."""
    scaled = [bytes(row).translate(times(c)) for c, row in zip(coefficients, rows, strict=True) if c]
    total = 0
    for row in scaled:
        total ^= int.from_bytes(row, "little")
    return total.to_bytes(max(map(len, scaled), default=0), "little")


def rank(vectors):
    rows, found = [bytes(vector) for vector in vectors], 0
    while rows := [row for row in rows if any(row)]:
        pivot = rows.pop()
        column = next(index for index, value in enumerate(pivot) if value)
        rows = [combine((pivot[column], row[column]), (row, pivot)) for row in rows]
        found += 1
    return found


def unit(rate, column):
    return tuple(int(index == column) for index in range(rate))


def solvable(vectors, packets):
    """The packets that frames with these vectors determine."""
    rate = len(packets)
    known = [*vectors, *(unit(rate, column) for column in range(rate) if not packets[column])]
    return [p for column, p in enumerate(packets) if p and rank([*known, unit(rate, column)]) == rank(known)]


def ip(body, ident=0, fragment=0, group=GROUP):
    addresses = socket.inet_aton(SOURCE) + socket.inet_aton(group)
    return struct.pack("!BxHHHBBxx", 0x45, 20 + len(body), ident, fragment, 8, 17) + addresses + body


def packet(number, size=100, group=GROUP):
    """A numbered UDP packet of `size` bytes, at least 32."""
    filler = (bytes(range(256)) * 10)[number % 251 :][: size - 32]
    return ip(struct.pack("!HHHxxI", 1, 2, size - 20, number) + filler, group=group)


def fragments(ident, size, piece=1480):
    return [
        ip(bytes([ident % 256]) * min(piece, size - start), ident, start // 8 | (start + piece < size) << 13)
        for start in range(0, size, piece)
    ]


def ip6(body, next_header=17):
    addresses = b"".join(socket.inet_pton(socket.AF_INET6, address) for address in (SOURCE6, GROUP6))
    return struct.pack("!B3xHBB", 0x60, len(body), next_header, 8) + addresses + body


def packet6(number, size=100):
    """The datagram of `packet(number, size)` in IPv6, which makes it 20 bytes longer."""
    return ip6(packet(number, size)[20:])


def fragments6(ident, size, piece=1440):
    """The fragments of a datagram, each with a hop-by-hop header before its fragment header."""
    return [
        ip6(struct.pack("!B7xBxHI", 44, 17, start | (start + piece < size), ident) + bytes(size - start)[:piece], 0)
        for start in range(0, size, piece)
    ]


def plain(ip_packet):
    return (PLAIN_HEADER6 if ip_packet[0] >> 4 == 6 else PLAIN_HEADER) + ip_packet


def coded(packets, vector, generation=0, stream=1, epoch=7, session=1, version=1):
    rate = len(vector)
    ethernet = struct.pack("!BHBH6xH", 3, session, version, stream, 0x88B5)
    header = struct.pack(f"!BBxxII{rate}B{rate}H", 1, rate, epoch, generation, *vector, *map(len, packets))
    return ethernet + header + combine(vector, packets)


@dataclass
class Parsed:
    version: int
    stream: int
    epoch: int
    generation: int
    vector: tuple
    lengths: tuple
    mix: bytes


def parse(frame):
    version, stream, format, epoch, generation = struct.unpack_from("!3xBH8xB3xII", frame)
    rate, at = (frame[15], 26) if format == 1 else (frame[16], 28)
    lengths = struct.unpack_from(f"!{rate}H", frame, at + rate)
    return Parsed(version, stream, epoch, generation, tuple(frame[at : at + rate]), lengths, frame[at + 3 * rate :])


def places(symbols, packets):
    """For each packet, the keys of the symbols that hold it. They must hold exactly these packets, as in format 2."""
    found, waiting, rest = [], iter(packets), b""
    for key, symbol in symbols.items():
        if rest and symbol:
            assert int.from_bytes(symbol[:2]) == len(rest)
        left = symbol[2:] if rest else symbol
        while left:
            if not rest:
                rest = next(waiting)
                found.append([])
            size = min(len(left), len(rest))
            assert left[:size] == rest[:size]
            left, rest = left[size:], rest[size:]
            found[-1].append(key)
    assert (rest, next(waiting, None)) == (b"", None)
    return found
