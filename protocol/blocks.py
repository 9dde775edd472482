"""The layouts that block repair adds to the wire. `wire.py` puts them in datagrams."""

import struct

from pacecast.protocol import limits
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Call, Holdings, Repair

REPAIR = struct.Struct(">QQ")
"""The slot and the count of packets, then the first packet and the point: 48 and 16 bits each."""
_CALL = struct.Struct(">HIBB")  # a 48-bit slot in two parts, and two counts
_HOLDINGS = struct.Struct(">IIBB")
_RUN = struct.Struct(">IH")


def pack_repair(m: Repair) -> bytes:
    return pack_repairs(m.slot, m.first, m.count, m.point, [m.symbol])[0]


def pack_repairs(
    slot: int, first: int, count: int, point: int, symbols: list[bytes]
) -> list[bytes]:
    """The bodies of consecutive slots, with symbols at consecutive points."""
    return [
        REPAIR.pack(slot + at << 16 | count, first << 16 | point + at) + symbol
        for at, symbol in enumerate(symbols)
    ]


def unpack_repair(transfer: int, body: bytes) -> Repair:
    when, what = REPAIR.unpack_from(body)
    (slot, count), (first, point) = divmod(when, 1 << 16), divmod(what, 1 << 16)
    if not (slot and first and 0 < count <= limits.MAX_BLOCK <= point):
        raise WireError("bad slot, block or point")
    return Repair(transfer, slot, first, count, point, body[REPAIR.size :])


def pack_call(m: Call) -> bytes:
    named = *m.pacers, *m.others
    fixed = _CALL.pack(*divmod(m.slot, 1 << 32), len(m.pacers), len(m.others))
    return fixed + struct.pack(f">{len(named)}Q", *named)


def unpack_call(transfer: int, body: bytes) -> Call:
    high, low, pacers, others = _CALL.unpack_from(body)
    named = struct.unpack_from(f">{pacers + others}Q", body, _CALL.size)
    return Call(transfer, high << 32 | low, named[:pacers], named[pacers:])


def pack_holdings(m: Holdings) -> bytes:
    fixed = _HOLDINGS.pack(m.heard, m.symbols, m.more | m.called << 1, len(m.runs))
    return fixed + b"".join([_RUN.pack(*run) for run in m.runs])


def unpack_holdings(body: bytes, at: int) -> Holdings:
    heard, symbols, flags, count = _HOLDINGS.unpack_from(body, at)
    at += _HOLDINGS.size
    runs = tuple([_RUN.unpack_from(body, at + index * _RUN.size) for index in range(count)])
    return Holdings(heard, symbols, runs, bool(flags & 1), bool(flags & 2))
