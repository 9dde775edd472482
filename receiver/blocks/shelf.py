"""Where repair symbols wait on disk, until their block has enough. It may block."""

from collections.abc import Hashable

from pacecast.channel.local.spool import Spool


class Shelf:
    """A sparse file, with a bay for each block. `room` is how many symbols it should hold."""

    def __init__(self, fd: int, symbol_size: int, block: int, room: int) -> None:
        self.room = room
        self._places, self._block = Spool(fd, symbol_size, 1 << 48), block
        self._bays: dict[Hashable, tuple[int, int]] = {}  # its first place, and how many are taken
        self._free: list[int] = []

    def add(self, key: Hashable, items: list[bytes], symbol: slice) -> None:
        """Keep that part of each item. A bay holds a block's worth."""
        if key not in self._bays:
            first = self._free.pop() if self._free else len(self._bays) * self._block + 1
            self._bays[key] = first, 0
        first, count = self._bays[key]
        self._places.write(first + count, b"".join([item[symbol] for item in items]))
        self._bays[key] = first, count + len(items)

    def read(self, key: Hashable) -> bytes:
        return self._places.read(*self._bays[key]) if key in self._bays else b""

    def clear(self, key: Hashable) -> None:
        if key in self._bays:
            self._free.append(self._bays.pop(key)[0])
