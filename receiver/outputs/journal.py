"""Which bytes of an unfinished download are decoded.

Rules:
- The journal lists byte ranges with their CRC-32. A range counts only if the bytes still match,
  so no order of writes, crash or damage can make a wrong byte count, and nothing needs syncing.
- Coded rows are not listed, and are fetched again.
"""

import os
import struct
from collections.abc import Callable, Iterable, Iterator

from pacecast.channel.local.spool import write_at
from pacecast.protocol.checksum import crc32
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Announce, Status
from pacecast.receiver.events import Damaged, StartingAfresh
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.store import RECORD

ReadAt = Callable[[int, int], bytes]
"""Like `os.pread` on the content: it takes a count of bytes and an offset."""

_MAGIC = b"PACECAST"
VERSION = 1
_HEADER = struct.Struct(">16sQ32s8x")  # label, size, SHA-256
_LONGEST_RECORD = 1 << 20


def _label(version: int) -> bytes:
    """How a journal of any version starts. The checksum tells a newer one from a damaged one."""
    start = _MAGIC + version.to_bytes(4)
    return start + crc32(start).to_bytes(4)


class Journal:
    """If it is of other content, `discard` is called to drop that, and it starts afresh."""

    def __init__(
        self, fd: int, offer: Announce, events: EventQueue, discard: Callable[[], None]
    ) -> None:
        self._fd, self._size, self._events = fd, offer.size, events
        header = _HEADER.pack(_label(VERSION), offer.size, offer.digest)
        found = os.pread(fd, _HEADER.size, 0)
        if (version := int.from_bytes(found[8:12])) > VERSION and found.startswith(_label(version)):
            raise Failure(
                Status.CANNOT_WRITE,
                "the partial file is from a newer Pacecast: upgrade, or delete it and its journal",
            )
        self.resumed = found == header
        if not self.resumed:
            if found:
                events.emit(StartingAfresh())
            discard()
            os.ftruncate(fd, 0)
            write_at(fd, header, 0)
        records = (os.fstat(fd).st_size - _HEADER.size) // RECORD.size
        self._end = self._old_end = _HEADER.size + records * RECORD.size

    def add(self, records: bytes) -> None:
        write_at(self._fd, records, self._end)
        self._end += len(records)

    def held(self, read_at: ReadAt) -> Iterator[tuple[int, int]]:
        """The offset and the length of each sound record of earlier runs; zeros for any other."""
        damaged = 0
        for offset, data in self._checked(read_at, self._old_end):
            damaged += not data
            yield (offset, len(data)) if data else (0, 0)
        if damaged:
            self._events.emit(Damaged(parts=damaged))

    def contents(self, read_at: ReadAt) -> Iterator[tuple[int, bytes]]:
        """The offset and the bytes of each record, this run's too. Only a sound one has any."""
        return self._checked(read_at, self._end)

    def _checked(self, read_at: ReadAt, end: int) -> Iterator[tuple[int, bytes]]:
        step = 4096 * RECORD.size
        for start in range(_HEADER.size, end, step):
            block = os.pread(self._fd, min(step, end - start), start)
            whole = block[: len(block) // RECORD.size * RECORD.size]
            for offset, length, checksum in RECORD.iter_unpack(whole):
                inside = length <= _LONGEST_RECORD and offset + length <= self._size
                data = read_at(length, offset) if inside else b""
                yield offset, data if crc32(data) == checksum else b""


def packets_within(ranges: Iterable[tuple[int, int]], offer: Announce) -> Iterator[tuple[int, int]]:
    """For each offset and length, the run of packets that it completes, which may be empty."""
    start, stop, size = 0, 0, offer.packet_size
    for offset, length in ranges:
        if not length:
            yield 1, 0
            continue
        # A packet can span adjacent ranges.
        start = max(start, offset - size + 1) if offset == stop else offset
        stop = offset + length
        yield -(-start // size) + 1, -(-stop // size) if stop == offer.size else stop // size
