"""Data messages in batches, as both ends send and take them.

A train is consecutive slots that carry consecutive packets uncoded, or else any one slot. Where
nothing is lost trains are long, so work that is done once for each train follows the losses. On
the wire every slot is still a datagram of its own.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pacecast.core import twin
from pacecast.protocol import wire
from pacecast.protocol.content import unpadded
from pacecast.protocol.field import Field, Terms, combine
from pacecast.protocol.limits import MAX_LOOKBACK

Train = tuple[int, int, Terms]
"""The first slot, the number of slots, and the first slot's terms."""


class Packets(NamedTuple):
    """Where a sender's packets lie: one after another, each in a place of full size."""

    read_at: Callable[[int, int], bytes]
    """Like `os.pread` on them: it takes a count of bytes and an offset."""
    packet_size: int
    size: int
    """Where they end."""
    ring: bool = False
    """Whether they are a stream's, which carry their length and start again at the end."""


def shifted(terms: Terms, offset: int) -> Terms:
    """The terms of the slot that is `offset` places into a train."""
    return [(terms[0][0] + offset, 1)] if offset else terms


def plain_packet(terms: Terms) -> int:
    """The packet that a slot carries uncoded, or 0."""
    return terms[0][0] if len(terms) == 1 and terms[0][1] == 1 else 0


@twin
def pack_trains(
    trains: Sequence[Train], floor: int, mode: int, field: Field, packets: Packets
) -> list[bytes]:
    """The body of each slot's Data message, which asks for reports on the slots after `floor`.

    Raises EOFError if the packets are not all there.
    """
    bodies = []
    for first_slot, count, terms in trains:
        if first := plain_packet(terms):
            payloads = _read(packets, first, count)
        else:
            parts = [(_read(packets, packet, 1)[0], coefficient) for packet, coefficient in terms]
            payloads = [combine(field, parts, max([len(part) for part, _ in parts], default=0))]
        for slot, payload in enumerate(payloads, first_slot):
            lookback, own = min(slot - floor, MAX_LOOKBACK), shifted(terms, slot - first_slot)
            bodies.append(wire.pack_data(slot, lookback, mode, own, payload))
    return bodies


def _read(packets: Packets, first: int, count: int) -> list[bytes]:
    read_at, size, end, ring = packets
    offset = (first - 1) * size % end if ring else (first - 1) * size
    wanted = min(count * size, end - offset)
    if wanted <= 0 or len(data := read_at(wanted, offset)) != wanted:
        raise EOFError
    found = [data[at : at + size] for at in range(0, wanted, size)]
    found = list(map(unpadded, found)) if ring else found
    more = count - len(found)
    return found + _read(packets, first + len(found), more) if more else found


@twin
def frame_data(kind: int, transfer: int, bodies: list[bytes]) -> list[bytes]:
    """The clear datagram of each body."""
    return [wire.frame(kind, transfer, body) for body in bodies]


@twin
def sound_data(kind: int, transfer: int, datagrams: list[bytes], start: int) -> list[bytes]:
    """The datagrams from `start` on, while they are of this type and transfer, clear and sound."""
    for index in range(start, len(datagrams)):
        datagram = datagrams[index]
        if not (wire.has_header(datagram, kind, transfer) and wire.is_sound(datagram)):
            return datagrams[start:index]
    return datagrams[start:]
