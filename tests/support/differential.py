"""Drives a twin and its specification alike, from any source of choices, and compares them.

The tests choose by seed, and the fuzzer from its input.
"""

import os
import tempfile
from dataclasses import replace
from random import Random

from pacecast.protocol import wire
from pacecast.protocol.messages import Announce, Clock, Content
from support.twins import compiled, outcome, python

FIELDS = 2, 4, 16, 256
_FILES = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115


class Choices:
    """Bytes as numbers. When they run out, all are the least, and `left` is false."""

    def __init__(self, data):
        self._data, self._at = data, 0

    @property
    def left(self):
        return self._at < len(self._data)

    def bytes(self, count):
        self._at += count
        return self._data[self._at - count : self._at]

    def number(self, least, most):
        span = most - least + 1
        return least + int.from_bytes(self.bytes((span.bit_length() + 7) // 8)) % span

    def of(self, options):
        return options[self.number(0, len(options) - 1)]

    def terms(self, order, first, last, most=5):
        count = self.number(0, most)
        pairs = {self.number(first, last): self.number(1, order - 1) for _ in range(count)}
        return sorted(pairs.items(), reverse=True)


def same(pair, method, *arguments):
    ours, theirs = (outcome(getattr(each, method), *arguments) for each in pair)
    assert ours == theirs, f"{method}{arguments}: {ours} in C, {theirs} in Python"
    return ours


def assert_same_buffers(pair, first, count):
    assert len({(b.delivered, b.seen, b.decoded) for b in pair}) == 1
    same(pair, "states", first, count)
    for packet in range(first, first + count):
        same(pair, "row", packet)


def buffers(data):
    choose, cores = Choices(data), (compiled(), python())
    order, bounded, width = choose.of(FIELDS), choose.of([False, True]), choose.of([12, 60])
    pair = [core.buffer.EchelonBuffer(core.field.field_of(order), bounded) for core in cores]
    pair[0].max_row = pair[1].max_row = choose.of([4, 128])
    while choose.left:
        low = max(1, pair[0].delivered - 3)
        packet, count = choose.number(low, low + width), choose.number(0, 9)
        match choose.number(0, 15):
            case 0:
                same(pair, "learn", packet, packet + count - 1)
            case 1 if not count:  # far enough for the array to be trimmed, or to grow
                same(pair, "learn", choose.of([1, packet + 9000]), packet + 9009)
            case 2:
                same(pair, "reduce", choose.terms(order, low, low + width))
            case 3:
                same(pair, "untouched", packet, count)
                same(pair, choose.of(["next_unseen", "decoded_beyond", "state"]), packet)
            case _:
                same(pair, "add", choose.terms(order, low, low + width))
    assert_same_buffers(pair, max(1, pair[0].delivered - 3), width + 4)


def _body(choose, order, size, slot, packet):
    """Mostly sound, and then mostly the next of a train."""
    kind = choose.number(0, 15)
    if kind == 0:
        return choose.bytes(choose.number(0, 40))
    terms = [(packet, 1)] if kind > 6 else choose.terms(order, max(1, packet - 12), packet + 12)
    payload = choose.bytes(2).ljust(choose.of([size] * 6 + [2, size + 1]), b"\x5a")
    body = bytearray(wire.pack_data(slot, choose.of([slot, 3]), 1, terms, payload))
    if kind == 1:
        body[choose.number(4, 10 + 7 * len(terms))] = choose.number(0, 255)
    return bytes(body)


def decoders(data):
    """The parser, elimination, the ACKs, and the steps as they end up in a file."""
    choose, cores = Choices(data), (compiled(), python())
    order, size, content = choose.of(FIELDS), choose.of([256, 301]), choose.of(list(Content)[:2])
    stream = content == Content.STREAM
    offer = Announce(1, Clock.WALL, content, order, not stream, size, 0, 0, 0, 0, 200, 40, b"", b"")
    lockstep, (head, tail) = choose.number(0, 3) == 0, choose.of([(0, 0), (10, 4)])
    pair = [core.decoder.Decoder(offer, lockstep) for core in cores]
    for file in _FILES:
        file.truncate(0)
    slot = packet = 0
    while choose.left:
        items = []
        for _ in range(choose.number(0, 12)):
            slot = max(1, slot + choose.of([1] * 12 + [0, 2, -3]))
            packet = max(1, packet + choose.of([1] * 12 + [0, 2, -9]))
            items.append(bytes(head) + _body(choose, order, size, slot, packet) + bytes(tail))
        assert len({tuple(sorted(decoder.take(items, head, tail))) for decoder in pair}) == 1
        match choose.number(0, 31):
            case 0:
                same(pair, "reach", slot + choose.of([0, 5, 9000]), choose.number(0, 300))
            case 1:
                same(pair, choose.of(["miss", "restart"]))
            case 2 if stream:
                same(pair, "end", replace(offer, final=True, packets=pair[0].newest_packet + 5))
        same(pair, "release", pair[0].buffer.delivered)
        same(pair, "acks", choose.of([7, 8192]))
        assert len({(d.newest_slot, d.newest_packet, d.heard, d.complete) for d in pair}) == 1
        slot = pair[0].newest_slot if lockstep else slot
        for core, decoder, file in zip(cores, pair, _FILES, strict=True):
            place = file.fileno(), size, offer.ring or offer.packets, 0
            core.store.work_out_in_file(decoder.take_steps(), core.field.field_of(order), *place)
        assert len({os.pread(file.fileno(), 1 << 20, 0) for file in _FILES}) == 1
    assert_same_buffers([decoder.buffer for decoder in pair], 1, 200)


def framing(data):
    choose, cores = Choices(data), (compiled(), python())
    order, size, ring = choose.of(FIELDS), choose.number(3, 70), choose.of([False, True])
    stream = choose.bytes(choose.number(1, 600)) or b"x"
    packets = same([core.content for core in cores], "cut_stream", stream, size)
    assert same([core.content for core in cores], "join_stream", packets, size) == stream
    same([core.content for core in cores], "join_stream", stream, size)
    stored = packets if ring else stream
    places = (lambda count, at: stored[at : at + count]), size, len(stored), ring
    count, slot = len(stored) // size + 2, choose.of([1, 8190, 2**40])
    trains = [(slot, choose.number(1, 4), [(choose.number(1, count), 1)])]
    trains.append((slot + 4, 1, choose.terms(order, 1, count)))
    pair = [core.trains for core in cores]
    bodies = same(pair, "pack_trains", trains, 0, 3, cores[0].field.field_of(order), places)
    datagrams = same(pair, "frame_data", 2, 7, [] if bodies == "EOFError" else bodies)
    for _ in range(choose.number(0, 2) if datagrams else 0):
        index = choose.number(0, len(datagrams) - 1)
        damaged = bytearray(datagrams[index])
        damaged[choose.number(0, len(damaged) - 1)] ^= choose.number(0, 255)
        datagrams[index] = bytes(damaged[: choose.of([None, None, 13, 3])])
    same(
        pair,
        "sound_data",
        choose.of([2, 2, 10]),
        choose.of([7, 7, 8]),
        datagrams,
        choose.number(0, len(datagrams)),
    )


def senders(data):
    """Coding in trains, with ACKs that come late, in bulk or never, as on a real network."""
    choose, cores = Choices(data), (compiled(), python())
    order, count, seed = choose.of(FIELDS), choose.number(1, 6), choose.number(0, 255)
    limit, available = choose.of([2, 16]), choose.of([40, 400])
    flights = [core.flight.Flight(core.field.field_of(order), limit, seed) for core in cores]
    groups = [
        [core.mirror.Mirror(flight, number, 0.5, True) for number in range(count)]
        for core, flight in zip(cores, flights, strict=True)
    ]
    sides, sent, settled = list(zip(cores, flights, groups, strict=True)), [], 0
    for flight in flights:
        flight.available, flight.ending = available, bool(seed & 1)
    while choose.left:
        slots = choose.number(1, 20)
        ours, theirs = (core.paper.Paper().trains(g, flight, slots) for core, flight, g in sides)
        assert ours == theirs
        sent += ours
        for pair in zip(*groups, strict=True):
            first = max(1, flights[0].slot - choose.number(0, 31))
            acks = f"{choose.number(0, 2**32 - 1):032b}"[: flights[0].slot + 1 - first]
            same(pair, "credit", first, acks, sent[-40:], 0.5)
            same(pair, *choose.of([("targets", 3, available), ("target",)]))
            same(pair, "missing", 5)
            same(pair, "remainder", choose.terms(order, 1, available))
            assert len({(m.heard, m.last_heard, m.delivered) for m in pair}) == 1
        for train in sent[settled : (settled := choose.number(settled, len(sent)))]:
            for _, flight, group in sides:
                flight.release(*train, group)
                flight.settled = train[0] + train[1] - 1
        same(flights, "carrier", choose.number(1, available))
    for pair in zip(*groups, strict=True):
        assert_same_buffers([mirror.buffer for mirror in pair], 1, available)


def codes(data):
    """Any repair symbols restore any packets, and bad arguments fail alike."""
    choose, pair = Choices(data), [core.erasure for core in (compiled(), python())]
    size, count = choose.of([1, 2, 7, 255, 258, 600]), choose.number(1, 40)
    random = Random(choose.number(0, 255))
    packets, near = random.randbytes(size * count), choose.number(8192, 65_400)
    missing = random.sample(range(count), choose.number(0, count))
    points = random.sample(range(near, choose.of([near + 64, 65_536])), len(missing))
    repairs = same(pair, "encode_block", packets, size, points)
    found = same(pair, "decode_block", packets, size, missing, points, repairs)
    assert found == b"".join(packets[at * size : at * size + size] for at in missing)
    odd = [choose.of([-1, 0, count, 8191, 8192, 65_535, 65_536]) for _ in range(2)]
    same(pair, "encode_block", packets[choose.number(0, 1) :], size, odd)
    same(pair, "decode_block", packets, size, odd[:1], odd[1:], repairs[: size + size % 2])


TARGETS = {target.__name__: target for target in (buffers, codes, decoders, framing, senders)}
