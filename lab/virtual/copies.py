"""A receiver's output that takes next to no room, so that thousands fit in one process.

The receiver decodes and hashes real payloads. But one that proves equal to the source's is only
ticked off, and is read back from there.
"""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from pacecast.protocol.events import EventQueue
from pacecast.protocol.field import field_of
from pacecast.protocol.messages import Announce
from pacecast.protocol.steps import work_out
from pacecast.receiver.blocks.shelf import Shelf
from pacecast.receiver.outputs.output import Output


class Copy(Output):
    """`source` is the content, followed by a packet's worth of zeros."""

    def __init__(self, source: bytes) -> None:
        super().__init__()
        self._source = source

    def open(self, offer: Announce, events: EventQueue) -> None:
        self.store = _Differences(self._source, offer)

    def open_shelf(self, symbol_size: int, block: int) -> Shelf:
        return _SharedShelf()


class _Differences:
    def __init__(self, source: bytes, offer: Announce) -> None:
        self._source, self._size, self._field = source, offer.packet_size, field_of(offer.field)
        self._same = bytearray(offer.packets)
        self._others: dict[int, bytes] = {}

    def apply(self, steps: memoryview) -> None:
        work_out(steps, self._field, self._size, self.read, self._write)

    def read(self, first: int, count: int = 1) -> bytes:
        size, start = self._size, first - 1
        if count == 1 and not self._same[start]:
            return self._others.get(start) or bytes(size)
        if self._same.find(0, start, start + count) < 0:
            return self._source[start * size : (start + count) * size]
        rows = np.frombuffer(self._source, np.uint8, count * size, start * size).reshape(
            count, size
        )
        rows = rows * np.frombuffer(self._same, np.uint8, count, start)[:, None]
        for index, packet in self._others.items():
            if start <= index < start + count and not self._same[index]:
                rows[index - start] = np.frombuffer(packet, np.uint8)
        return rows.tobytes()

    def _write(self, first: int, packets: bytes | memoryview, decoded: bool) -> None:
        size, start = self._size, first - 1
        count = len(packets) // size
        if self._source.startswith(packets, start * size):
            self._same[start : start + count] = b"\1" * count
            self._others.pop(start, None)
            return
        for at in range(count):
            self._same[start + at] = 0
            self._others[start + at] = bytes(packets[at * size : at * size + size])


class _SharedShelf(Shelf):
    """It keeps the datagrams themselves, which all receivers share."""

    def __init__(self) -> None:
        self._items: dict[Hashable, list[tuple[list[bytes], slice]]] = defaultdict(list)

    def holds(self, symbols: int) -> bool:
        return True

    def add(self, key: Hashable, items: list[bytes], symbol: slice) -> None:
        self._items[key].append((items, symbol))

    def read(self, key: Hashable) -> bytes:
        return b"".join([item[part] for items, part in self._items.get(key, ()) for item in items])

    def clear(self, key: Hashable) -> None:
        self._items.pop(key, None)
