"""Block repair without feedback: a set share of repair symbols, or an endless supply.

Rules:
- The content goes in rounds of several blocks: their packets, and then their symbols. In a round
  the blocks take short turns, so that a burst of loss costs each of them little.
- Announcements alone fill the first and the last second, so a burst there costs nothing.
- A stream's round is what has come since the last. A block that is still growing gets symbols for
  its news, and now and then more, to make up for a round that had too few.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from random import Random
from typing import Any

from pacecast.protocol.messages import Blocks, Clock, OneWay, Reason, Report
from pacecast.sender.blocks.block import Block, block_size
from pacecast.sender.blocks.encoder import STOCK_BYTES
from pacecast.sender.blocks.planner import Turn
from pacecast.sender.blocks.sending import BlockSending
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.live.rate import RateController
from pacecast.sender.membership.member import Member
from pacecast.sender.scheduler import Outlet
from pacecast.sender.sources.source import Source

MARGIN = 1.0
"""Seconds of announcements, at each end."""
_ROUND = 16  # blocks
_TURN = 8  # slots
_GATHERING = 0.5  # seconds for which a stream's packets wait for others
_FEWEST = 128  # symbols in a round, as a few packets can have any luck
_FEWEST_FOR_NEWS = 16
_LADDER = 8  # every so many rounds make up for each other, and so on up
_VISIT = 8  # an endless sender goes round so often in the time of one copy
_BATCH = 256, 4096  # the fewest symbols and the most
_WAITING = 0.05

Turns = Iterator[Turn | None]
"""None means that there is nothing to send yet."""


class OneWayScheduler(BlockSending):
    """`redundancy` is a share of the size, or infinite."""

    repair = "one-way"

    def __init__(self, source: Source, controller: RateController, redundancy: float) -> None:
        super().__init__(source, controller, Clock.ONE_WAY)
        self.read_ahead = source.spool
        self._redundancy, self._random = redundancy, Random(0)
        self._turns = self._all()
        self._now = 0.0
        self._size = 0
        self.review([], 0.0)

    def review(self, active: list[Member], now: float) -> list[tuple[Member, Reason]]:
        if not self.newest_slot:  # a tree's size is known only now
            self._size = block_size(self._source, most_of_stream=self._source.spool)
            self.blocks = Blocks(self._size, 0, 0)
            self._pass(0)
        return []

    def transmit(self, outlet: Outlet, now: float) -> float:
        self._now = now
        return min(super().transmit(outlet, now), now + _WAITING)

    def admit(self, number: int) -> Mirror | Reason:
        return Reason.FULL

    def credit(self, member: Member, report: Report, now: float) -> bool:
        return False

    def figures(self, mirror: Mirror) -> dict[str, Any]:
        return {}

    def _next_turn(self, now: float) -> Turn | None:
        return next(self._turns, None)

    def _all(self) -> Turns:
        yield from self._margin(MARGIN)
        yield from self._stream() if self._source.spool else self._file()
        self.spent = not self._source.spool  # a stream's digest may not have been heard yet
        yield from self._margin(MARGIN / 4)  # so that the news overtakes no data
        self._pass(self._source.packets)
        yield from self._margin(MARGIN * 3 / 4)
        self.finished = True

    def _margin(self, seconds: float) -> Turns:
        self.waiting, until = True, self._now + seconds
        while self._now < until:
            yield None
        self.waiting = False

    def _file(self) -> Turns:
        packets, endless = self._source.packets, self._redundancy == math.inf
        blocks = [Block(index, self._size) for index in range(-(-packets // self._size))]
        rounds = -(-len(blocks) // _ROUND)
        share = 1 / _VISIT if endless else self._redundancy
        for start, stop in pairwise(len(blocks) * at // max(1, rounds) for at in range(rounds + 1)):
            quotas = {block: share * block.count(packets) for block in blocks[start:stop]}
            yield from self._round(quotas, packets, _FEWEST)
        while endless:
            yield from self._carousel(blocks) if blocks else [None]

    def _carousel(self, blocks: list[Block]) -> Turns:
        """Once round, with symbols that have not been sent before."""
        encoder, packets = self._encoder, self._source.packets
        visit = max(_BATCH[0], self._size // _VISIT)
        for block, following in pairwise([*blocks, blocks[0]]):
            while not (slots := encoder.ready(block, block.count(packets))):
                encoder.order(block, block.count(packets), visit, self._now)
                yield None
            encoder.order(following, following.count(packets), visit, self._now)
            yield Turn(block, block.count(packets), slots, False)

    def _stream(self) -> Turns:
        source, size, share = self._source, self._size, self._redundancy
        most = size * max(1, min(_ROUND, source.spool // size // 2))
        growing, ends = Block(0, size), [0]  # the ends of its rounds so far
        while True:
            since = math.inf
            while not source.final and source.packets < growing.first - 1 + most:
                since = min(since, self._now) if source.packets > ends[-1] else math.inf
                if self._now >= since + _GATHERING:
                    break
                yield None
            last = min(source.packets, growing.first - 1 + most)
            if source.ends_at(last):
                break
            if whole := range(growing.index + 1, last // size + 1):
                blocks = [growing, *(Block(index, size) for index in whole)]
                growing, ends = blocks.pop(), [last - last % size]
                yield from self._round(dict.fromkeys(blocks, share * size), ends[0], _FEWEST)
                self._pass(ends[0])
            else:
                ends.append(last)
                news = last - ends[-1 - _rung(len(ends) - 1)]
                yield from self._round({growing: share * news}, last, _FEWEST_FOR_NEWS)
        yield from self._end_of_stream(growing, most)

    def _end_of_stream(self, growing: Block, most: int) -> Turns:
        """A short round or block is more at the mercy of chance, by the root of how short it is."""
        size, last = self._size, self._source.packets
        rest = range(growing.index + 1, -(-last // size))
        blocks = [growing, *(Block(index, size) for index in rest)]
        if blocks := [block for block in blocks if block.count(last)]:
            largest, usual = min(size, last), min(most, last)
            share = self._redundancy * math.sqrt(max(1, usual / (len(blocks) * largest)))
            quotas = {block: share * math.sqrt(largest * block.count(last)) for block in blocks}
            yield from self._round(quotas, last, _FEWEST)

    def _round(self, shares: dict[Block, float], last: int, fewest: int) -> Turns:
        """The packets of these blocks up to `last`, and then so many symbols of each."""
        least = fewest / len(shares) if self._redundancy else 0
        goals = {
            block: block.sent + block.count(last) - block.plain + math.ceil(max(share, least))
            for block, share in shares.items()
        }
        while blocks := [block for block in goals if block.plain < block.count(last)]:
            self._stock_up(goals, last)
            for block in self._random.sample(blocks, len(blocks)):  # no rhythm of loss can fit
                slots = block.count(last) - block.plain
                yield Turn(block, block.count(last), min(slots, _TURN), True)
        while blocks := [block for block, goal in goals.items() if block.sent < goal]:
            self._stock_up(goals, last)
            for block in self._random.sample(blocks, len(blocks)):
                while not (ready := self._encoder.ready(block, block.count(last))):
                    self._stock_up(goals, last)
                    yield None
                slots = min(ready, goals[block] - block.sent, _TURN)
                yield Turn(block, block.count(last), slots, False)

    def _stock_up(self, goals: dict[Block, int], last: int) -> None:
        """Order symbols for the block that has the fewest, of those that will need more."""
        encoder = self._encoder
        if encoder.making:
            return
        batch = min(_BATCH[1], STOCK_BYTES // (2 * len(goals) * (self._source.packet_size + 1)))
        wanting = []
        for block, goal in goals.items():
            ready = encoder.ready(block, block.count(last))
            wanted = goal - block.sent - (block.count(last) - block.plain) - ready
            if wanted > 0 and ready < batch:
                wanting.append((ready, block.index, wanted, block))
        if wanting:
            _, _, wanted, block = min(wanting)
            encoder.order(block, block.count(last), min(wanted, batch), self._now)

    def _pass(self, packets: int) -> None:
        self.one_way = OneWay(self._redundancy, packets)


def _rung(number: int) -> int:
    """The largest power of _LADDER that divides it."""
    return 1 if number % _LADDER else _LADDER * _rung(number // _LADDER)
