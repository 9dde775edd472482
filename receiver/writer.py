"""The disk side of a download: payload arithmetic, storing, and the running SHA-256.

Any call here may block. They come one at a time, and share nothing with the decoder but steps.
"""

import hashlib
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from pacecast.protocol.content import join_stream
from pacecast.protocol.messages import Announce, Content
from pacecast.receiver.outputs.output import Output

_RUNS_AT_ONCE = 256
_PIECE_BYTES = 1 << 16  # small, so that a slow reader is seen to make progress
_READ_BYTES = 1 << 18
_SELF_CHECKED = Content.PATTERN, Content.TREE  # by their outputs, a packet or a piece at a time


class Piece(NamedTuple):
    """The next bytes in order, and how many packets and bytes there have been with them."""

    data: bytes
    packets: int
    size: int


class Writer:
    def __init__(self, offer: Announce, open_output: Callable[[Announce], Output]) -> None:
        self.output = Output()
        self._offer, self._open_output = offer, open_output
        self._held: Iterator[tuple[int, int]] = iter(())
        self._hash = hashlib.sha256()
        self._packets = self._size = 0
        self._sound = True

    def open(self) -> None:
        self.output = self._open_output(self._offer)
        self.take_stock()

    def take_stock(self) -> None:
        """Have `recover` start from the beginning."""
        self._held = self.output.held()

    def recover(self) -> tuple[list[tuple[int, int]], bool]:
        """Some more runs of packets from an earlier download, and whether they are the last."""
        runs = list(islice(self._held, _RUNS_AT_ONCE))
        return runs, len(runs) < _RUNS_AT_ONCE

    def store(self, steps: memoryview) -> None:
        if steps and self._sound:
            self._sound = False  # if this fails, later steps would build on what it did not store
            self.output.store.apply(steps)
            self._sound = True

    def read(self, last: int) -> list[Piece]:
        """Hash the packets up to this one, which are stored and decoded, and pass them on."""
        offer, output, size = self._offer, self.output, self._offer.packet_size
        if offer.content in _SELF_CHECKED:
            delivered = min(last * size, offer.size) if offer.final else last * size
            output.advance(delivered)
            return [Piece(b"", last, delivered)]
        most = max(1, (_PIECE_BYTES if output.piped else _READ_BYTES) // size)
        pieces = []
        while count := min(most, last - self._packets):
            data = output.store.read(self._packets + 1, count)
            if offer.content == Content.STREAM:
                data = join_stream(data, size)
            else:
                data = data[: offer.size - self._size]
            self._hash.update(data)
            output.append(data)
            self._packets += count
            self._size += len(data)
            pieces.append(Piece(data if output.piped else b"", self._packets, self._size))
        return pieces

    def intact(self, offer: Announce) -> bool:
        """Whether what has been read is the content of this final offer."""
        same = self._size == offer.size and self._hash.digest() == offer.digest
        return same or offer.content in _SELF_CHECKED

    def commit(self, offer: Announce) -> None:
        if not self.intact(offer):
            raise self.output.reject()
        self.output.commit()
