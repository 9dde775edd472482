"""Messages to datagrams and back. docs/protocol.md is the specification.

Rules:
- Any bytes either decode to a message within the limits, or raise WireError.
- Bytes after the known fields of a control message are ignored, so that fields can be added.
"""

import struct
from collections.abc import Callable, Iterator
from enum import IntEnum

from pacecast.protocol import blocks, limits
from pacecast.protocol.checksum import crc32
from pacecast.protocol.errors import WireError
from pacecast.protocol.field import Terms
from pacecast.protocol.messages import (
    Announce,
    Call,
    Clock,
    Close,
    Content,
    Data,
    Erased,
    Inventory,
    Join,
    Message,
    Reason,
    Repair,
    Report,
    Status,
    Survey,
    Welcome,
)
from pacecast.protocol.options import pack_options, unpack_options

MAGIC = b"\x0c\xa5"  # STUN, DTLS, RTP and QUIC start with other bytes, so analysers keep off
VERSION = 1
SEALED = 0x80
"""The bit of the type byte that marks an encrypted datagram."""


class Type(IntEnum):
    ANNOUNCE = 1
    DATA = 2
    ERASED = 3
    JOIN = 4
    WELCOME = 5
    REPORT = 6
    SURVEY = 7
    INVENTORY = 8
    CLOSE = 9
    REPAIR = 10
    CALL = 11


HEADER = struct.Struct(">2sBBHI")  # magic, version, type, datagram length, transfer
CHECKSUM = struct.Struct("<I")
# A CRC-32 appended low byte first makes the CRC of the whole come to this constant.
_RESIDUE = 0x2144DF1C
# A 48-bit slot and a 16-bit count share each "slot" Q below.
_ANNOUNCE = struct.Struct(">BBBBHHQQQQ32sB")
_DATA = struct.Struct(">QHB")
_TERM = struct.Struct(">HIB")  # a 48-bit packet in two parts, and its coefficient
_ERASED = struct.Struct(">Q")
_JOIN = struct.Struct(">QQIB")
_JOIN_HOST = struct.Struct(">QIB")
_PAIR = struct.Struct(">QQ")
_REPORT = struct.Struct(">QHBBQQQQQ")
_REPORT_LIMITS = struct.Struct(">IHB")
_REPORT_HOLD = struct.Struct(">H")
_INVENTORY = struct.Struct(">QQBH")
_CLOSE = struct.Struct(">QB")
DATA, REPAIR = SLOT_TYPES = int(Type.DATA), int(Type.REPAIR)
"""The messages that fill a slot. They are framed and read in batches."""


class OtherVersion(WireError):
    """A version of the protocol, or a kind of offer, that this release does not speak."""


class KeyMismatch(WireError):
    """A datagram is sealed with another key, or only one end has a key."""


def data_fields(terms: int) -> int:
    """The bytes before the payload in the body of a Data message with that many terms."""
    return _DATA.size + terms * _TERM.size


def encode(message: Message) -> bytes:
    """The datagram of a message, in the clear."""
    kind, body = pack_body(message)
    return frame(kind, message.transfer, body)


def decode(datagram: bytes) -> Message:
    """The message in a clear datagram."""
    kind, transfer = read_header(datagram)
    if kind & SEALED:
        raise KeyMismatch("it uses a key, and there is no --key-file here")
    check_clear(datagram)
    return unpack_body(kind, transfer, datagram[HEADER.size : -CHECKSUM.size])


def frame(kind: int, transfer: int, body: bytes) -> bytes:
    length = HEADER.size + len(body) + CHECKSUM.size
    covered = HEADER.pack(MAGIC, VERSION, kind, length, transfer) + body
    return covered + CHECKSUM.pack(crc32(covered))


def has_header(datagram: bytes, kind: int, transfer: int) -> bool:
    return datagram.startswith(HEADER.pack(MAGIC, VERSION, kind, len(datagram), transfer))


def is_data(datagram: bytes) -> bool:
    """Whether it claims to fill a slot, clear or sealed."""
    return len(datagram) >= HEADER.size and datagram[3] & ~SEALED in SLOT_TYPES


def read_header(datagram: bytes) -> tuple[int, int]:
    """The type byte and the transfer id."""
    if len(datagram) < HEADER.size:
        raise WireError("too short")
    magic, version, kind, length, transfer = HEADER.unpack_from(datagram)
    if magic != MAGIC:
        raise WireError("not Pacecast")
    if version != VERSION:
        raise OtherVersion(f"it speaks version {version} of the protocol, not {VERSION}")
    if length != len(datagram):
        raise WireError("wrong length")
    return kind, transfer


def is_sound(datagram: bytes) -> bool:
    """Whether a clear datagram's checksum matches."""
    return len(datagram) >= HEADER.size + CHECKSUM.size and crc32(datagram) == _RESIDUE


def check_clear(datagram: bytes) -> None:
    if not is_sound(datagram):
        raise WireError("wrong checksum")


def split(blob: bytes) -> Iterator[bytes]:
    """Part the datagrams that segmentation offload shows to a capture as one."""
    start = 0
    while blob.startswith(MAGIC, start):
        length = int.from_bytes(blob[start + 4 : start + 6])
        if length < HEADER.size:
            break
        yield blob[start : start + length]
        start += length
    if start < len(blob):
        yield blob[start:]


def pack_body(message: Message) -> tuple[int, bytes]:
    """The type byte and the bytes that follow the header."""
    m = message
    match m:
        case Data():
            return DATA, pack_data(m.slot, m.lookback, m.mode, m.terms, m.payload)
        case Repair():
            return REPAIR, blocks.pack_repair(m)
        case Call():
            return Type.CALL, blocks.pack_call(m)
        case Report():
            limited = bool(m.window or m.largest or m.probes)
            flags = m.group_silent | m.backlogged << 1 | limited << 2 | bool(m.hold) << 3
            flags |= bool(m.holdings) << 4
            fixed = _REPORT.pack(
                *(m.token, m.number, m.status, flags, m.slot << 16 | m.span),
                *(m.written, m.delivered, m.decoded, m.seen),
            )
            tail = _REPORT_LIMITS.pack(m.window, m.largest, m.probes) if limited else b""
            tail += _REPORT_HOLD.pack(m.hold) if m.hold else b""
            tail += blocks.pack_holdings(m.holdings) if m.holdings else b""
            return Type.REPORT, fixed + _pack_bits(m.heard, m.span) + tail
        case Erased():
            return Type.ERASED, _ERASED.pack(m.slot << 16)
        case Announce():
            fixed = _ANNOUNCE.pack(
                *(m.clock, m.content, m.field.bit_length() - 1, m.final, m.packet_size),
                *(m.report_ms, m.slot << 16 | m.lookback, m.size, m.packets, m.spool),
                *(m.digest, len(m.name)),
            )
            return Type.ANNOUNCE, fixed + m.name + pack_options(m) + bytes(m.padding)
        case Join():
            fixed = _JOIN.pack(m.receiver, m.identity, m.socket_buffer, len(m.name))
            flags = m.again | m.blocks << 1
            return Type.JOIN, fixed + m.name + _JOIN_HOST.pack(m.host, m.age_ms, flags)
        case Welcome():
            return Type.WELCOME, _PAIR.pack(m.receiver, m.token)
        case Survey():
            return Type.SURVEY, _PAIR.pack(m.receiver, m.first)
        case Inventory():
            fixed = _INVENTORY.pack(m.token, m.first, m.more, m.count)
            return Type.INVENTORY, fixed + _pack_bits(m.decoded, m.count)
        case Close():
            return Type.CLOSE, _CLOSE.pack(m.receiver, m.reason)


def unpack_body(kind: int, transfer: int, body: bytes) -> Message:
    if kind not in _PARSERS:
        raise WireError("unknown type")
    try:
        return _PARSERS[kind](transfer, body)
    except struct.error:
        raise WireError("cut short") from None
    except ValueError:
        raise WireError("unknown code") from None


def pack_data(slot: int, lookback: int, mode: int, terms: Terms, payload: bytes) -> bytes:
    fields = _DATA.pack(slot << 16 | lookback, mode, len(terms))
    for packet, coefficient in terms:
        fields += _TERM.pack(packet >> 32, packet & 0xFFFFFFFF, coefficient)
    return fields + payload


def unpack_data(body: bytes) -> tuple[int, int, int, Terms, bytes]:
    """The reverse of `pack_data`."""
    if len(body) < _DATA.size:
        raise WireError("cut short")
    slot, mode, count = _DATA.unpack_from(body)
    payload = _DATA.size + count * _TERM.size
    if payload > len(body) or count > limits.MAX_TERMS or slot < 1 << 16:
        raise WireError("bad slot or number of terms")
    terms = []
    previous = limits.MAX_COUNT + 1
    for high, low, coefficient in _TERM.iter_unpack(body[_DATA.size : payload]):
        packet = high << 32 | low
        if not (coefficient and 0 < packet < previous):
            raise WireError("terms must be non-zero and newest first")
        terms.append((packet, coefficient))
        previous = packet
    return slot >> 16, slot & 0xFFFF, mode, terms, body[payload:]


def _announce(transfer: int, body: bytes) -> Announce:
    clock, content, bits, flags, packet_size, report_ms, slot, size, packets, spool, digest, n = (
        _ANNOUNCE.unpack_from(body)
    )
    if bits not in (1, 2, 4, 8) or clock >= len(Clock) or content > Content.TREE:
        raise OtherVersion("it offers a kind of transfer that needs a newer Pacecast here")
    return Announce(
        transfer=transfer,
        clock=Clock(clock),
        content=Content(content),
        field=1 << bits,
        final=bool(flags & 1),
        packet_size=packet_size,
        report_ms=report_ms,
        slot=slot >> 16,
        lookback=slot & 0xFFFF,
        size=size,
        packets=packets,
        spool=spool,
        digest=digest,
        name=_take(body, _ANNOUNCE.size, n),
        **unpack_options(body, _ANNOUNCE.size + n),
    )


def _join(transfer: int, body: bytes) -> Join:
    receiver, identity, socket_buffer, length = _JOIN.unpack_from(body)
    name, rest = _take(body, _JOIN.size, length), body[_JOIN.size + length :]
    host, age_ms, flags = _JOIN_HOST.unpack_from(rest) if len(rest) >= _JOIN_HOST.size else (0,) * 3
    who = receiver, identity, socket_buffer, name, host, age_ms
    return Join(transfer, *who, bool(flags & 1), bool(flags & 2))


def _report(transfer: int, body: bytes) -> Report:
    token, number, status, flags, slot, written, delivered, decoded, seen = _REPORT.unpack_from(
        body
    )
    slot, span = slot >> 16, slot & 0xFFFF
    if span > min(slot, limits.MAX_LOOKBACK) or not written <= delivered <= decoded <= seen:
        raise WireError("the counts contradict each other")
    heard = _unpack_bits(body, _REPORT.size, span)
    head = transfer, token, number, Status(status), bool(flags & 1)
    counts = written, delivered, decoded, seen
    at = _REPORT.size + (span + 7) // 8
    window, largest, probes = _REPORT_LIMITS.unpack_from(body, at) if flags & 4 else (0, 0, 0)
    at += _REPORT_LIMITS.size if flags & 4 else 0
    (hold,) = _REPORT_HOLD.unpack_from(body, at) if flags & 8 else (0,)
    at += _REPORT_HOLD.size if flags & 8 else 0
    holdings = blocks.unpack_holdings(body, at) if flags & 16 else None
    return Report(
        *head, slot, span, *counts, heard, bool(flags & 2), window, largest, probes, hold, holdings
    )


def _inventory(transfer: int, body: bytes) -> Inventory:
    token, first, flags, count = _INVENTORY.unpack_from(body)
    decoded = _unpack_bits(body, _INVENTORY.size, count)
    return Inventory(transfer, token, first, bool(flags & 1), count, decoded)


def _close(transfer: int, body: bytes) -> Close:
    receiver, reason = _CLOSE.unpack_from(body)
    return Close(transfer, receiver, Reason(reason))


def _take(body: bytes, start: int, length: int) -> bytes:
    if start + length > len(body):
        raise WireError("cut short")
    return body[start : start + length]


def _pack_bits(bits: int, count: int) -> bytes:
    return bits.to_bytes((count + 7) // 8, "little")


def _unpack_bits(body: bytes, start: int, count: int) -> int:
    return int.from_bytes(_take(body, start, (count + 7) // 8), "little") & (1 << count) - 1


_PARSERS: dict[int, Callable[[int, bytes], Message]] = {
    Type.ANNOUNCE: _announce,
    Type.DATA: lambda transfer, body: Data(transfer, *unpack_data(body)),
    Type.ERASED: lambda transfer, body: Erased(transfer, _ERASED.unpack_from(body)[0] >> 16),
    Type.JOIN: _join,
    Type.WELCOME: lambda transfer, body: Welcome(transfer, *_PAIR.unpack_from(body)),
    Type.REPORT: _report,
    Type.SURVEY: lambda transfer, body: Survey(transfer, *_PAIR.unpack_from(body)),
    Type.INVENTORY: _inventory,
    Type.CLOSE: _close,
    Type.REPAIR: blocks.unpack_repair,
    Type.CALL: blocks.unpack_call,
}
