"""What each end needs to turn messages into datagrams and back, and the way without a key."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from pacecast.protocol import trains, wire
from pacecast.protocol.messages import Message

DataReader = Callable[[list[bytes], int], list[bytes]]
"""Checks or opens datagrams from an index on, for as long as their type and transfer hold."""


class Codec(Protocol):
    def encode(self, message: Message) -> bytes: ...

    def decode(self, datagram: bytes) -> Message: ...


class SenderCodec(Codec, Protocol):
    overhead: int
    """What the codec adds to the body of a Data or Repair message."""

    def encode_data(self, kind: int, transfer: int, bodies: list[bytes]) -> list[bytes]: ...


class ReceiverCodec(Codec, Protocol):
    margins: tuple[int, int]
    """How many bytes its reader leaves before and after each body."""

    def follow(self, kind: int, transfer: int) -> DataReader:
        """The reader of Data or of Repair, for the transfer that a receiver has joined."""


class Clear:
    """The codec of both ends of a transfer without a key."""

    margins = wire.HEADER.size, wire.CHECKSUM.size
    overhead = sum(margins)
    encode = staticmethod(wire.encode)
    decode = staticmethod(wire.decode)

    def encode_data(self, kind: int, transfer: int, bodies: list[bytes]) -> list[bytes]:
        return trains.frame_data(kind, transfer, bodies)

    def follow(self, kind: int, transfer: int) -> DataReader:
        return partial(trains.sound_data, kind, transfer)
