"""The optional fields of an Announce: a list of type, length and value, after its name.

Rules:
- Types rise. The list ends where they do not, so padding ends it, and old senders have none.
- An option that we do not know is kept as it is, because a signature covers it too.
"""

import math
import struct
from enum import IntEnum
from typing import Any

from pacecast.protocol.messages import Announce, Attributes, Blocks, OneWay, Signature


class Option(IntEnum):
    MANIFEST = 1
    ATTRIBUTES = 2
    SIGNATURE = 3
    BLOCKS = 16
    ONE_WAY = 17


_LAYOUTS: dict[int, struct.Struct] = {
    Option.MANIFEST: struct.Struct(">Q"),
    Option.ATTRIBUTES: struct.Struct(">Hq"),
    Option.SIGNATURE: struct.Struct(">32s64s"),
    Option.BLOCKS: struct.Struct(">HHH"),
    Option.ONE_WAY: struct.Struct(">HQ"),
}
_ENDLESS = 0xFFFF  # in place of a redundancy in thousandths


def pack_options(offer: Announce) -> bytes:
    known = {
        Option.MANIFEST: offer.manifest_size and (offer.manifest_size,),
        Option.ATTRIBUTES: offer.attributes,
        Option.SIGNATURE: offer.signature,
        Option.BLOCKS: offer.blocks,
        Option.ONE_WAY: offer.one_way
        and (round(min(1000 * offer.one_way.redundancy, _ENDLESS)), offer.one_way.passed),
    }
    options = [(kind, _LAYOUTS[kind].pack(*fields)) for kind, fields in known.items() if fields]
    in_order = sorted([*options, *offer.unknown])
    return b"".join([bytes([kind, len(value)]) + value for kind, value in in_order])


def unpack_options(body: bytes, at: int) -> dict[str, Any]:
    """The keywords of an Announce."""
    found: dict[str, Any] = {}
    previous, unknown = 0, []
    while at + 2 <= len(body) and body[at] > previous and at + 2 + body[at + 1] <= len(body):
        kind, value = body[at], body[at + 2 : at + 2 + body[at + 1]]
        previous, at, layout = kind, at + 2 + len(value), _LAYOUTS.get(kind)
        if not layout or layout.size != len(value):
            unknown.append((kind, value))
        elif kind == Option.MANIFEST:
            (found["manifest_size"],) = layout.unpack(value)
        elif kind == Option.ATTRIBUTES:
            found["attributes"] = Attributes(*layout.unpack(value))
        elif kind == Option.BLOCKS:
            found["blocks"] = Blocks(*layout.unpack(value))
        elif kind == Option.ONE_WAY:
            share, passed = layout.unpack(value)
            found["one_way"] = OneWay(math.inf if share == _ENDLESS else share / 1000, passed)
        else:
            found["signature"] = Signature(*layout.unpack(value))
    return found | {"unknown": tuple(unknown)}
