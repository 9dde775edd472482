"""Fuzz targets for the wire parser, both state machines and trees. Each takes any bytes.

Mutations never get past a checksum or a random id. So after a first byte of settings, the input
of a state machine is a list of (type, pause, length, body), which is given right headers here.
"""

import hashlib
import os
import struct
import tempfile
import zlib
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pacecast.channel.local.spool import Spool
from pacecast.protocol import wire
from pacecast.protocol.codec import Clear
from pacecast.protocol.erasure import FIRST_POINT, encode_block
from pacecast.protocol.errors import WireError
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
    Status,
    Survey,
    Welcome,
)
from pacecast.protocol.sealing import ReceiverSeal, SenderSeal
from pacecast.protocol.signing import statement
from pacecast.receiver import settings as receiving
from pacecast.receiver.failure import Failure
from pacecast.receiver.machine import Receiver
from pacecast.receiver.outputs.choice import open_output
from pacecast.receiver.outputs.output import Output
from pacecast.receiver.outputs.store import FileStore
from pacecast.sender.blocks.scheduler import BlockScheduler
from pacecast.sender.coding.plan import Plan
from pacecast.sender.live.choice import Chooser
from pacecast.sender.live.scheduler import LiveScheduler
from pacecast.sender.live.setup import rate_controller
from pacecast.sender.machine import Sender
from pacecast.sender.membership.group import Group
from pacecast.sender.settings import Settings
from pacecast.sender.slots.group import FixedGroup
from pacecast.sender.slots.lockstep import Lockstep
from pacecast.sender.slots.scheduler import SlotScheduler
from pacecast.sender.sources.file import FileSource
from pacecast.sender.sources.stream import StreamSource
from support import tree_fuzzing
from support.keys import signer_of

SOURCE = bytes(range(256)) * 12
DIGEST = hashlib.sha256(SOURCE).digest()
PEER = ("10.0.0.2", 1)
OFFER = Announce(0, Clock.WALL, Content.FILE, 256, True, 256, 2, 0, 0, 3072, 12, 0, DIGEST, b"f")
_RECORD = struct.Struct(">BBH")
_SEALS = SenderSeal(bytes(32), bytes(16)), ReceiverSeal(bytes(32), bytes(16))
_FILE = tempfile.TemporaryFile()  # noqa: SIM115


def _empty_file():
    os.ftruncate(_FILE.fileno(), 0)
    return _FILE.fileno()


def framed(kind, body, transfer=0):
    start = wire.HEADER.pack(wire.MAGIC, wire.VERSION, kind, len(body) + 14, transfer) + body
    return start + struct.pack("<I", zlib.crc32(start))


def records(data):
    start = 1
    while start + _RECORD.size <= len(data):
        kind, pause, length = _RECORD.unpack_from(data, start)
        start += _RECORD.size + length
        yield kind, (pause / 255) ** 3 * 2, data[start - length : start][:2000]


def script(settings, messages):
    packed = map(wire.pack_body, messages)
    return bytes([settings]) + b"".join(_RECORD.pack(k, 40, len(b)) + b for k, b in packed)


def flush(machine, now):
    """Whatever a machine sends must be a valid message."""
    sent = [wire.decode(datagram) for _, datagrams in machine.poll(now) for datagram in datagrams]
    while isinstance(machine, Sender) and (job := machine.next_job()):
        job.run()
        machine.finish(job, now)
    machine.events.take()
    return sent


def parser(data):
    kind, body = int.from_bytes(data[:1]), data[1:60_000]
    assert b"".join(wire.split(data)) == data
    for datagram in data, framed(kind, body):
        for seal in _SEALS:
            with suppress(WireError):
                raise AssertionError(f"forged {seal.decode(datagram)}")
        with suppress(WireError):
            message = wire.decode(datagram)
            assert wire.decode(wire.encode(message)) == message


def sender(data):
    flags, now, tokens = int.from_bytes(data[:1]), 0.0, []
    plan = Plan(
        "adaptive" if flags & 4 else "fastest", "lookahead" if flags & 8 else "paper", window=4
    )
    if flags & 3 == 1:
        source = StreamSource(b"f", Spool(_empty_file(), 256, 8))
        source.feed(SOURCE)
        source.end()
    else:
        source = FileSource(b"f", 256, lambda count, at: SOURCE[at : at + count], len(SOURCE))
        source.set_digest(DIGEST)
    on_lag = "drop" if flags & 32 else "wait"
    settings = Settings(destinations=(PEER,), receivers=2, timeout=3, wait=3, on_lag=on_lag)
    if flags & 3 == 2:
        run = Lockstep(plan, [0.8, 0.5], 12, None)
        scheduler, group = SlotScheduler(run, 3), partial(FixedGroup, run)
    else:
        controller = rate_controller(None if flags & 16 else 5e6, 256)
        makers = {
            "mirrors": lambda: LiveScheduler(plan.coder(2), source, controller, 3),
            "blocks": lambda: BlockScheduler(source, controller, settings, Clock.WALL),
        }
        kinds = [["mirrors"], ["blocks"], list(makers), list(makers)][flags >> 6]
        expected = 300 if flags >> 6 == 3 else 2
        scheduler, group = Chooser(source, expected, {k: makers[k] for k in kinds}, ""), Group
    machine = Sender(source, scheduler, Clear(), settings, bytes(32), now, group)
    for kind, pause, body in records(data):
        now += pause
        if kind in (wire.Type.REPORT, wire.Type.INVENTORY) and tokens and len(body) > 8:
            body = tokens[body[7] % len(tokens)].to_bytes(8) + body[8:]
        machine.receive([framed(kind, body)], PEER, now)
        tokens += [m.token for m in flush(machine, now) if isinstance(m, Welcome)]
    for _ in range(40):
        if not machine.done:
            flush(machine, now := now + 1)
    assert machine.done, "silence must end it"
    machine.outcome(now).to_json()


def receiver(data):
    def bounded(offer):
        assert not flags & 8 or statement(offer) in _SIGNED, "it opened an output for a forgery"
        if offer.content == Content.TREE:
            raise Failure(Status.CANNOT_WRITE, "trees have targets of their own")
        if offer.content == Content.PATTERN:
            return open_output(offer, machine.events, None)
        capacity = offer.spool if offer.content == Content.STREAM else offer.packets
        if capacity * offer.packet_size > 1 << 22:
            raise Failure(Status.CANNOT_WRITE, "no space")
        pipe = Output()
        pipe.piped, pipe.store = True, FileStore(_empty_file(), offer)
        return pipe

    def step():
        while job := machine.next_job(now):
            job.run()
            machine.finish(job, now)
            while (piece := machine.next_piece()) is not None:
                output.extend(piece)
        assert not (flush(machine, now) and settings.one_way), "it must never transmit"
        if machine.status == Status.VERIFIED and machine.download.offer.content != Content.PATTERN:
            assert hashlib.sha256(output).digest() == machine.download.offer.digest
            assert not flags & 8 or output == SOURCE, "it verified what nobody signed"

    flags, now, output = int.from_bytes(data[:1]), 0.0, bytearray()
    ids = {"receiver": 1, "identity": 1, "host": b"h", "where": "here", "number": flags & 1}
    ids["trusted"] = frozenset([_SIGNER.key]) if flags & 8 else None
    settings = receiving.Settings(timeout=3, wait=3, multicast=bool(flags & 2), **ids)
    settings = replace(settings, one_way=bool(flags & 16))
    machine, batch = Receiver(bounded, Clear(), settings, now), []
    for kind, pause, body in records(data):
        now += pause
        batch.append(framed(kind & 15, body, kind >> 7))
        if not (flags & 4 and kind == wire.Type.DATA and len(batch) < 4):
            machine.receive(batch, PEER, now)
            batch = []
        step()
    for _ in range(12):
        now += 0.5
        step()
    assert machine.done, "silence must end it"


def _report(who, slot, heard, count, status=Status.RUNNING, extra=0):
    progress = count, count, count + extra, count + extra
    return Report(0, who, who + 1, status, False, slot, slot, *progress, heard)


def _data(slot, *packets):
    payload = 0
    for packet in packets:
        payload ^= int.from_bytes(SOURCE[packet * 256 - 256 : packet * 256])
    return Data(0, slot, slot, 1, [(packet, 1) for packet in packets], payload.to_bytes(256))


def _holding(who, slot, *runs, count=0, status=Status.RUNNING):
    report = replace(_report(who, slot, 0, count, status), span=0)
    return replace(report, holdings=Holdings(slot // 2, 0, runs, False, bool(slot)))


def _repair(slot, first, count):
    packets = SOURCE[first * 256 - 256 : (first + count - 1) * 256]
    point = FIRST_POINT + slot
    return Repair(0, slot, first, count, point, encode_block(packets, 256, [point]))


_CROWD = [
    *(Join(0, who + 1, who, 1 << 20, b"h", blocks=True) for who in (0, 1)),
    *(_holding(who, 0) for who in (0, 1, 0)),
    *(_holding(0, 2, (1, 1), (2, 0)), _holding(1, 4, (1, 9), count=2)),
    *(Join(0, 3, 2, 1 << 20, b"old"), _report(2, 0, 0, 0)),
    *(_holding(who, 8, count=12, status=Status.VERIFIED) for who in (0, 1)),
]
_BLOCKS = [
    *(Welcome(0, 1, 9), Call(0, 0, (1,), (2,)), _data(1, 2), _data(2, 11, 7), _repair(3, 7, 2)),
    *(_repair(slot, 1, 6) for slot in range(4, 9)),
    *(_repair(slot, 7, 6) for slot in range(9, 14)),
    *(_data(15, 9), Close(0, 0, Reason.ENDED)),
]
_IN_BLOCKS = replace(OFFER, clock=Clock.BLOCKS, blocks=Blocks(6, 128, 2))
_ONE_WAY = replace(_IN_BLOCKS, clock=Clock.ONE_WAY, one_way=OneWay(0.3, 0))
_FEEDBACK = [
    *(Join(0, who + 1, who, 1 << 20, b"h") for who in (0, 1)),
    *(_report(who, 0, 0, 0) for who in (0, 1)),
    *(_report(0, 3, 0b011, 0, extra=2), _report(1, 3, 0b100, 1, extra=4)),
    Inventory(0, 1, 2, False, 8, 0b11110000),
    *(_report(who, 4, 0b1011, 2) for who in (0, 1)),
    *(_report(who, 8, 0xFF, 12, Status.VERIFIED) for who in (0, 1)),
]
_BROADCAST = [
    *(Welcome(0, 1, 9), _data(1, 11, 5), _data(2, 11, 7, 3), Erased(0, 3), Survey(0, 1, 1)),
    *(_data(3 + packet, packet) for packet in range(1, 13)),
    *(OFFER, Close(0, 0, Reason.ENDED)),
]
_OFFERS = [
    OFFER,
    replace(OFFER, clock=Clock.SLOT),
    replace(OFFER, content=Content.STREAM, spool=16, final=False),
    replace(OFFER, clock=Clock.SLOT, content=Content.PATTERN, final=False, size=0, packets=0),
]
_SIGNER = signer_of(1)
_TRUSTED = [
    _SIGNER.signed(offer) for offer in (replace(OFFER, attributes=Attributes(0, 0)), _OFFERS[2])
]
_SIGNED = set(map(statement, _TRUSTED))
SEEDS = {
    parser: [
        bytes([k]) + body
        for k, body in map(
            wire.pack_body, [*_FEEDBACK, *_BROADCAST, *_TRUSTED, *_CROWD, *_BLOCKS, _ONE_WAY]
        )
    ],
    sender: [script(flags, _FEEDBACK) for flags in (0, 1, 2, 13, 16, 33)]
    + [script(flags, _CROWD) for flags in (64, 65, 80, 192, 193)],
    receiver: [script(3, [offer, *_BROADCAST]) for offer in _OFFERS]
    + [script(2, [_IN_BLOCKS, *_BLOCKS]), script(16, [_ONE_WAY, *_BLOCKS])]
    + [script(16, [replace(_ONE_WAY, content=Content.STREAM, spool=12, final=False), *_BLOCKS])]
    + [script(8, [offer, *_BROADCAST]) for offer in _TRUSTED]
    + [
        script(4, [offer, _BROADCAST[0], *(_data(n, n) for n in range(1, 13))]) for offer in _OFFERS
    ],
    **tree_fuzzing.SEEDS,
}
