"""Where a tree's packets are decoded, in whatever order they come.

Rules:
- The manifest lies in the .part file. So does all else that comes before it is known, at its own
  offset, to be moved to its files then.
- A coded row lies in a scratch file, as its packet's place may be in files that are finished.
"""

import os
from functools import partial

from pacecast.channel.local.spool import Spool, write_at
from pacecast.protocol import limits
from pacecast.protocol.checksum import crc32
from pacecast.protocol.field import field_of
from pacecast.protocol.messages import Announce
from pacecast.protocol.steps import work_out
from pacecast.receiver.outputs.journal import Journal
from pacecast.receiver.outputs.store import RECORD
from pacecast.receiver.outputs.tree.files import Files


class TreeStore:
    def __init__(self, offer: Announce, part: int, scratch: int, journal: Journal) -> None:
        self._part, self._journal = part, journal
        self._size, self._packet_size = offer.size, offer.packet_size
        self._field = field_of(offer.field)
        self._files: Files | None = None
        self._manifest_size = offer.manifest_size
        self._scratch = Spool(scratch, offer.packet_size, limits.MAX_FILE_PACKETS)
        self._rows: dict[int, int] = {}  # pivot -> its place in the scratch file
        self._free: list[int] = []
        self._records = bytearray()
        self._closed = False

    def spread(self, files: Files) -> None:
        """From now on, decode into the files."""
        if os.fstat(self._part).st_size > self._manifest_size:
            for offset, data in self._journal.contents(partial(os.pread, self._part)):
                inside = max(0, self._manifest_size - offset)
                files.write_at(data[inside:], offset + inside - self._manifest_size)
            os.ftruncate(self._part, self._manifest_size)
        self._files = files

    def close(self) -> None:
        self._closed = True

    def apply(self, steps: memoryview) -> None:
        if self._closed:
            return
        work_out(steps, self._field, self._packet_size, self.read, self._write)
        self._journal.add(bytes(self._records))
        self._records.clear()

    def read(self, first: int, count: int = 1) -> bytes:
        if count == 1 and (place := self._rows.get(first)):  # in a longer read, rows do not count
            return self._scratch.read(place)
        size = count * self._packet_size
        return self.read_at(size, (first - 1) * self._packet_size).ljust(size, b"\0")

    def read_at(self, size: int, offset: int) -> bytes:
        if not self._files:
            return os.pread(self._part, size, offset)
        if (inside := min(size, self._manifest_size - offset)) <= 0:
            return self._files.read_at(size, offset - self._manifest_size)
        return os.pread(self._part, inside, offset) + self._files.read_at(size - inside, 0)

    def _write(self, first: int, packets: bytes | memoryview, decoded: bool) -> None:
        rows = self._rows
        if not decoded:
            if first not in rows:
                rows[first] = self._free.pop() if self._free else len(rows) + 1
            return self._scratch.write(rows[first], packets)
        if place := rows.pop(first, 0):
            self._free.append(place)
        offset = (first - 1) * self._packet_size
        data = packets[: self._size - offset]
        self._records += RECORD.pack(offset, len(data), crc32(data))
        if not self._files:
            return write_at(self._part, data, offset)
        inside = max(0, self._manifest_size - offset)  # which is known, and verified
        return self._files.write_at(data[inside:], offset + inside - self._manifest_size)
