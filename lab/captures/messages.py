"""The Pacecast messages in a capture: split, checked and, with a key, opened."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from pacecast.lab.captures.reader import CaptureReader, Packet
from pacecast.protocol import wire
from pacecast.protocol.codec import Codec
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Message

MAX_TRANSFERS = 64
_TRAIN = 512  # more datagrams than a sender gives one address, before the next gets its copies
_FEEDBACK = (wire.Type.JOIN, wire.Type.REPORT, wire.Type.INVENTORY)


@dataclass(slots=True)
class Sealed:
    """All that shows of an encrypted datagram that was not opened."""

    transfer: int
    kind: int


class _Opener:
    """Stands in for both ends of each transfer, and seals nothing."""

    def __init__(self, key: bytes) -> None:
        from pacecast.protocol import sealing  # loads cryptography

        self._key, self._sealing = key, sealing
        self._receiver = sealing.ReceiverSeal(key, bytes(sealing.ORIGIN_SIZE))
        self._senders: dict[int, Codec] = {}
        self.open = lru_cache(_TRAIN)(self._open)  # a seal refuses a second copy

    def _open(self, kind: int, transfer: int, datagram: bytes) -> Message:
        if kind in _FEEDBACK and transfer in self._senders:
            return self._senders[transfer].decode(datagram)
        message = self._receiver.decode(datagram)
        if transfer not in self._senders and len(self._senders) < MAX_TRANSFERS:
            origin = datagram[wire.HEADER.size :][: self._sealing.ORIGIN_SIZE]
            self._senders[transfer] = self._sealing.SenderSeal(self._key, origin)
        return message


class Messages:
    """Each iteration reads the capture from its start."""

    def __init__(self, reader: CaptureReader, key: bytes | None) -> None:
        self.reader = reader
        self.key = key
        self.snapped = 0
        """The packets of which only the start was captured."""
        self.refused: Counter[str] = Counter()

    def __iter__(self) -> Iterator[tuple[Packet, Message | Sealed]]:
        self.snapped, self.refused = 0, Counter()
        opener = None if self.key is None else _Opener(self.key)
        # A relay's copies of a datagram follow one another, and need only one decoding.
        previous = b""
        message: Message | Sealed
        for packet in self.reader:
            if not packet.payload.startswith(wire.MAGIC):
                continue
            self.snapped += not packet.whole
            for datagram in wire.split(packet.payload):
                try:
                    if datagram != previous:
                        message, previous = _decode(datagram, opener), datagram
                except WireError as error:
                    if packet.whole:
                        self.refused[str(error)] += 1
                else:
                    yield packet, message


def _decode(datagram: bytes, opener: _Opener | None) -> Message | Sealed:
    kind, transfer = wire.read_header(datagram)
    if not kind & wire.SEALED:
        return wire.decode(datagram)
    kind ^= wire.SEALED
    if opener:
        with suppress(WireError):  # another key, or a late copy
            return opener.open(kind, transfer, datagram)
    return Sealed(transfer, kind)
