"""Makes repair symbols in another thread, and keeps a bounded stock of them.

Rules:
- Making one symbol costs about as much as making a thousand, so they are made in batches.
- No symbol is made twice, until a block's points have run out.
"""

from dataclasses import dataclass
from functools import partial

from pacecast.protocol.erasure import FIRST_POINT, POINTS, encode_block, symbol_size
from pacecast.protocol.jobs import Job
from pacecast.protocol.trains import Packets
from pacecast.sender.blocks.block import Block
from pacecast.sender.sources.source import Source, SourceError

STOCK_BYTES = 48 << 20
_READ_BYTES = 1 << 18


@dataclass
class Batch:
    """Symbols at consecutive points, of the first `count` packets of a block."""

    count: int
    point: int
    made: float
    size: int
    symbols: bytes = b""
    taken: int = 0

    @property
    def left(self) -> int:
        return len(self.symbols) // self.size - self.taken


class Encoder:
    def __init__(self, source: Source) -> None:
        self.making = False
        self._source = source
        self._stock: dict[Block, list[Batch]] = {}  # the one that was used last is last
        self._bytes = 0
        self._job: Job[bytes] | None = None

    @property
    def stocked(self) -> list[Block]:
        return list(self._stock)

    def ready(self, block: Block, count: int, since: float | None = None) -> int:
        """How many there are for the block's first packets. With `since`, of fewer if that new."""
        batches = self._stock.get(block)
        if batches and batches[0].count != count and (since is None or batches[0].made < since):
            self.discard(block)
            return 0
        return sum([batch.left for batch in batches]) if batches else 0

    def order(self, block: Block, count: int, symbols: int, now: float) -> None:
        """Have some made, unless another batch is being made."""
        if self.making:
            return
        start, places = block.coded % POINTS, self._source.places
        points = range(FIRST_POINT + start, FIRST_POINT + min(POINTS, start + symbols))
        batch = Batch(count, points.start, now, symbol_size(places.packet_size))
        block.coded += len(points)
        work = partial(_encode, places, block.first, count, points)
        self._job, self.making = Job(work, partial(self._add, block, batch)), True

    def next_job(self) -> Job[bytes] | None:
        job, self._job = self._job, None
        return job

    def take(self, block: Block, most: int) -> tuple[int, int, list[bytes]]:
        """Of those that are ready: how many packets they are of, their first point, and they."""
        batches = self._stock[block] = self._stock.pop(block)
        batch = batches[0]
        size, start = batch.size, batch.taken
        batch.taken += min(most, batch.left)
        symbols = [batch.symbols[at * size : at * size + size] for at in range(start, batch.taken)]
        if not batch.left:
            self._bytes -= len(batches.pop(0).symbols)
            if not batches:
                del self._stock[block]
        return batch.count, batch.point + start, symbols

    def discard(self, block: Block) -> None:
        self._bytes -= sum([len(batch.symbols) for batch in self._stock.pop(block, ())])

    def _add(self, block: Block, batch: Batch, symbols: bytes) -> None:
        self.making, batch.symbols = False, symbols
        self.ready(block, batch.count)
        while self._stock and self._bytes + len(symbols) > STOCK_BYTES:
            self.discard(next(iter(self._stock)))
        self._stock.setdefault(block, []).append(batch)
        self._bytes += len(symbols)


def _encode(places: Packets, first: int, count: int, points: range) -> bytes:
    read_at, size, end, ring = places
    packets = bytearray(count * size)
    start, at = (first - 1) * size, 0
    stop = len(packets) if ring else min(len(packets), end - start)
    while at < stop:
        offset = (start + at) % end
        wanted = min(_READ_BYTES, stop - at, end - offset)
        if len(data := read_at(wanted, offset)) != wanted:
            raise SourceError("the source got shorter while it was sent: send it again")
        packets[at : at + wanted] = data
        at += wanted
    return encode_block(packets, size, points)
