"""Captures made to order, for the tests and for the fuzzer."""

import hashlib
import io
import struct
from dataclasses import replace
from random import Random
from zlib import crc32

import dpkt

from pacecast.channel.udp.capture import ip_packet
from pacecast.protocol import wire
from pacecast.protocol.buffer import EchelonBuffer
from pacecast.protocol.erasure import FIRST_POINT, encode_block
from pacecast.protocol.field import combine, field_of
from pacecast.protocol.messages import (
    Announce,
    Attributes,
    Blocks,
    Call,
    Clock,
    Close,
    Content,
    Data,
    Erased,
    Holdings,
    Inventory,
    Join,
    OneWay,
    Reason,
    Repair,
    Report,
    Signature,
    Status,
    Survey,
    Welcome,
)

SENDER = ("127.0.0.1", 40000)
SIZE = 256
CONTENT = Random(1).randbytes(11 * SIZE - 7)
TRANSFER = 0xC0FFEE
OFFER = Announce(
    *(TRANSFER, Clock.SLOT, Content.FILE, 256, True, SIZE, 0, 0, 0, len(CONTENT), 11, 0),
    *(hashlib.sha256(CONTENT).digest(), b"paper.bin"),
)
# Ten slots that set up the buffers of the paper's three-receiver table, and then its four slots.
PAPER = [
    *(([p], (1, p in (1, 2, 3, 4, 6), p in (1, 2, 7))) for p in range(1, 11)),
    ([11], (0, 1, 0)),
    ([11, 5], (0, 1, 1)),
    ([11, 7], (0, 0, 1)),
    ([11, 7, 3], (1, 1, 1)),
]
_OPTIONS = {
    "manifest_size": 11,
    "attributes": Attributes(0o755, -(2**60)),
    "signature": Signature(bytes(range(32)), bytes(range(64))),
    "blocks": Blocks(8000, 512, 32),
    "one_way": OneWay(0.4, 2**40 + 1),
}
_HOLDINGS = Holdings(2**32 - 1, 17, ((2**31, 8000), (1, 6)), True, True)
EVERY_MESSAGE = [
    replace(OFFER, report_ms=7, slot=2**40, lookback=9, spool=5, **_OPTIONS),
    Data(TRANSFER, 2**47 + 1, 3, 2, [(2**45, 1), (5, 200)], b"payload"),
    Erased(TRANSFER, 8),
    Join(TRANSFER, 2**63 + 5, 6, 4096, b"host", 2**62, 1500, True, True),
    Welcome(TRANSFER, 2**63 + 5, 77),
    Report(
        *(TRANSFER, 77, 3, Status.VERIFIED, True, 20, 10, 1, 2, 3, 4, 0x205, True),
        *(64, 1472, 3, 9, _HOLDINGS),
    ),
    Survey(TRANSFER, 12, 13),
    Inventory(TRANSFER, 77, 13, True, 9, 0b1_0000_0011),
    Close(TRANSFER, 12, Reason.SMALL_WINDOW),
    Repair(TRANSFER, 2**47 + 2, 2**45 + 1, 8000, 65_535, b"symbol"),
    Call(TRANSFER, 2**46, (2**63 + 5,), (6, 7)),
]


def receiver_address(number):
    return "127.0.0.1", 40000 + number


def paper_run(offer=OFFER):
    """(source, destination, message) for each datagram of PAPER."""
    field, transfer = field_of(256), offer.transfer
    buffers = [EchelonBuffer(field) for _ in range(3)]
    run = [(SENDER, receiver_address(1), offer)]
    for slot, (packets, heard) in enumerate(PAPER, 1):
        parts = [(CONTENT[(p - 1) * SIZE : p * SIZE], 1) for p in packets]
        data = Data(transfer, slot, 1, 1, [(p, 1) for p in packets], combine(field, parts, SIZE))
        for number, (buffer, bit) in enumerate(zip(buffers, heard, strict=True), 1):
            if bit:
                buffer.add(data.terms)
            counts = 0, buffer.delivered, buffer.decoded, buffer.seen
            report = Report(transfer, number, number, Status.RUNNING, False, slot, 1, *counts, +bit)
            address = receiver_address(number)
            run += [(SENDER, address, data if bit else Erased(transfer, slot))]
            run += [(address, SENDER, report)]
    return run


def block_run(offer=OFFER, one_way=False):
    """Two blocks, of which p2, p3 and p11 come only as symbols. With feedback, one last word."""
    clock, options = (Clock.ONE_WAY, OneWay(0.3, 0)) if one_way else (Clock.BLOCKS, None)
    offer = replace(offer, clock=clock, blocks=Blocks(6, 128, 1), one_way=options)
    padded, sent = CONTENT.ljust(11 * SIZE, b"\0"), [offer]
    for p in 1, 4, 5, 6, 7, 8, 9, 10:
        sent.append(Data(TRANSFER, len(sent), 1, 1, [(p, 1)], padded[(p - 1) * SIZE : p * SIZE]))
    for first, count, point in (1, 6, FIRST_POINT), (7, 5, FIRST_POINT), (1, 6, 65_535):
        symbol = encode_block(padded[(first - 1) * SIZE :][: count * SIZE], SIZE, [point])
        sent.append(Repair(TRANSFER, len(sent), first, count, point, symbol))
    address = receiver_address(1)
    run = [(SENDER, address, message) for message in sent]
    if not one_way:
        report = Report(TRANSFER, 1, 0, Status.VERIFIED, False, 11, 0, 11, 11, 11, 11, 0, hold=25)
        run += [(SENDER, address, Call(TRANSFER, 11, (), (1,)))]
        run += [(address, SENDER, replace(report, holdings=Holdings(11, 0, (), False, True)))]
    return run


def packets_of(run):
    return [
        ip_packet(source, destination, sent if isinstance(sent, bytes) else wire.encode(sent))
        for source, destination, sent in run
    ]


def capture_of(frames, link=101, form=dpkt.pcapng):
    file = io.BytesIO()
    writer = form.Writer(file, snaplen=1 << 18, linktype=link)
    for time, frame in enumerate(frames, 1):
        writer.writepkt(frame, time)
    return file.getvalue()


def datagram_of(kind, body, transfer=TRANSFER):
    """Any body, behind a right header and checksum."""
    covered = wire.HEADER.pack(wire.MAGIC, wire.VERSION, kind, len(body) + 14, transfer) + body
    return covered + struct.pack("<I", crc32(covered))
