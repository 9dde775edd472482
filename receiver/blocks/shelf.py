"""Where repair symbols wait on disk, until their block has enough. It may block."""

import errno
from collections.abc import Hashable
from dataclasses import dataclass

from pacecast.channel.local.spool import Spool


@dataclass
class _Bay:
    first: int
    taken: int = 0
    written: int = 0
    """How many of its places have ever been taken, and so cost room."""


class Shelf:
    """A sparse file, with a bay for each block. `room` is how many symbols it may hold.

    What does not fit stays in memory, as it has been acknowledged.
    """

    def __init__(self, fd: int, symbol_size: int, block: int, room: int) -> None:
        self._room = self._left = room
        self._places, self._block = Spool(fd, symbol_size, 1 << 48), block
        self._bays: dict[Hashable, _Bay] = {}
        self._free: list[_Bay] = []
        self._spilled: dict[Hashable, list[bytes]] = {}

    def holds(self, symbols: int) -> bool:
        """Whether it could take so many in all. Any thread may ask."""
        return symbols <= self._room and not self._spilled

    def add(self, key: Hashable, items: list[bytes], symbol: slice) -> None:
        """Keep that part of each item. A bay holds a block's worth."""
        if key not in self._bays:
            first = len(self._bays) * self._block + 1
            self._bays[key] = self._free.pop() if self._free else _Bay(first)
        symbols = b"".join([item[symbol] for item in items])
        if key in self._spilled or not self._write(self._bays[key], symbols, len(items)):
            self._spilled.setdefault(key, []).append(symbols)

    def read(self, key: Hashable) -> bytes:
        if not (bay := self._bays.get(key)):
            return b""
        return b"".join([self._places.read(bay.first, bay.taken), *self._spilled.get(key, ())])

    def clear(self, key: Hashable) -> None:
        self._spilled.pop(key, None)
        if bay := self._bays.pop(key, None):
            bay.taken = 0
            self._free.append(bay)

    def _write(self, bay: _Bay, symbols: bytes, count: int) -> bool:
        if (growth := max(0, bay.taken + count - bay.written)) > self._left:
            return False
        try:
            self._places.write(bay.first + bay.taken, symbols)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            self._left = 0  # others have filled the disk
            return False
        bay.taken, bay.written = bay.taken + count, bay.written + growth
        self._left -= growth
        return True
