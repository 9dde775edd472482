"""A stream: cut into packets as the leader needs them, and spooled for the others."""

import asyncio
import hashlib
import os
from collections.abc import AsyncIterable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from pacecast.channel.local.scratch import open_scratch, temporary_folder
from pacecast.channel.local.spool import Spool
from pacecast.protocol import limits
from pacecast.protocol.content import LENGTH_SIZE, cut_stream
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Content
from pacecast.protocol.trains import Packets
from pacecast.sender.events import SmallSpool
from pacecast.sender.sources.source import Source

_READ_AHEAD = 256
_INPUT_BUFFER = 1 << 20
_MIN_SPOOL_PACKETS = 16


class StreamSource(Source):
    """`load` takes the bytes from `chunks`. Without it, call `feed` and `end`."""

    content = Content.STREAM

    def __init__(
        self,
        name: bytes,
        ring: Spool,
        chunks: AsyncIterable[bytes] | None = None,
        cramped: bool = False,
    ) -> None:
        super().__init__(name, _places(ring))
        self.spool = ring.capacity
        self._ring, self._chunks, self._cramped = ring, chunks, cramped
        self._input = bytearray()
        self._room = asyncio.Event()
        self._ended = False
        self._hash = hashlib.sha256()

    async def load(self, wake: Callable[[], None], events: EventQueue) -> None:
        assert self._chunks is not None
        if self._cramped:
            events.emit(SmallSpool(bytes=self.spool * self.packet_size))
        async for chunk in self._chunks:
            self.feed(chunk)
            wake()
            await asyncio.sleep(0)  # a producer that never waits must not starve the loop
            while not self.hungry:
                self._room.clear()
                await self._room.wait()
        self.end()

    def repack(self, packet_size: int) -> bool:
        self._ring = Spool(self._ring.fd, packet_size, self._ring.capacity)
        self.places, self.packet_size = _places(self._ring), packet_size
        return True

    @property
    def hungry(self) -> bool:
        """Whether there is room to `feed` more."""
        return len(self._input) < _INPUT_BUFFER

    def feed(self, data: bytes) -> None:
        self._input += data
        self._hash.update(data)

    def end(self) -> None:
        self._ended = True

    def extend(self, newest_sent: int, oldest_needed: int, ahead: int = 0) -> None:
        """A short packet is made only if otherwise nothing new could be sent."""
        room = self.packet_size - LENGTH_SIZE
        bound = oldest_needed + self.spool - 1
        ahead = ahead or min(_READ_AHEAD, self.spool // 4 + 1)
        wanted = min(bound, newest_sent + ahead) - self.packets
        size = min(len(self._input), max(0, wanted) * room)
        if not self._ended and (size >= room or self.packets > newest_sent):
            size -= size % room
        if size:
            with memoryview(self._input) as data:
                packets = cut_stream(bytes(data[:size]), self.packet_size)
            del self._input[:size]
            self._ring.write(self.packets + 1, packets)
            self.packets += len(packets) // self.packet_size
            self.size += size
        if self.hungry:
            self._room.set()
        self.full = bool(self._input) and self.packets >= bound
        if self._ended and not self._input and not self.final:
            self.final, self.digest = True, self._hash.digest()


def _places(ring: Spool) -> Packets:
    size = ring.capacity * ring.packet_size
    return Packets(partial(os.pread, ring.fd), ring.packet_size, size, True)


@contextmanager
def open_stream(
    chunks: AsyncIterable[bytes], name: str | None, packet_size: int, spool: int
) -> Iterator[StreamSource]:
    """`spool` is in bytes, and shrinks to the room there is."""
    capacity = spool // packet_size
    if not _MIN_SPOOL_PACKETS <= capacity <= limits.MAX_LAG:
        least, most = _MIN_SPOOL_PACKETS * packet_size, limits.MAX_LAG * packet_size
        raise InputError(f"--spool must be between {least:,} and {most:,} bytes")
    with ExitStack() as resources:
        fd, room = open_scratch(temporary_folder(), resources)
        ring = Spool(fd, packet_size, min(capacity, max(_MIN_SPOOL_PACKETS, room // packet_size)))
        yield StreamSource(os.fsencode(name or "stream"), ring, chunks, ring.capacity < capacity)
