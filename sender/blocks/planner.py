"""Which block the next slots go to, so that each receiver finishes about as soon as it would alone.

Rules:
- The *leader* is the receiver that is nearest to its end. It gets the oldest block that it lacks.
  Any symbol of that block is as good to all others who lack it.
- While a block is at hand, it gets a few more slots for those who are close behind.
- One who should have enough by now is asked. If nobody else needs the slots meanwhile, it is served
  as if its link were worse.
- Nothing here takes time for each receiver: only for each report, and each turn.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

from pacecast.sender.blocks.block import Block
from pacecast.sender.blocks.encoder import Encoder
from pacecast.sender.blocks.need import Need
from pacecast.sender.sources.source import Source

_TURN = 256  # slots, after which another may lead
_SLACK = 0.02  # of a block
_DOUBT = 2.0
_BATCH = 32, 2048  # the fewest symbols and the most
_BATCH_BYTES = 4 << 20
_FRESH = 0.1  # seconds for which symbols of a stream's growing block are used
_RESTING = 8


class Turn(NamedTuple):
    block: Block
    packets: int
    """How many of its packets."""
    slots: int
    plain: bool


class _Place(NamedTuple):
    doubtful: bool
    rank: float
    order: int
    need: Need


class Planner:
    """`ask` is told whom to call, and `answers` says whether one has done so of late."""

    def __init__(
        self,
        source: Source,
        encoder: Encoder,
        ask: Callable[[Need], None],
        answers: Callable[[Need], bool],
    ) -> None:
        self.leader: Need | None = None
        self._source, self._encoder, self._ask, self._answers = source, encoder, ask, answers
        self._queue: list[_Place] = []
        self._places: dict[Need, _Place] = {}  # the others in the queue are out of date
        self._order = itertools.count()
        self._neediest: dict[Block, Need] = {}
        self._resting: list[Need] = []  # the best of those who wait for more of a stream
        self._packets = 0

    def update(self, need: Need) -> None:
        """Take its new report."""
        packets = self._source.packets
        for block in need.held:
            other = self._neediest.get(block)
            if other is None or (
                other is not need and self._most(block) < need.due(block, packets)
            ):
                self._neediest[block] = need
        if need.held:
            self._enqueue(need)
        else:
            self.drop(need)

    def drop(self, need: Need) -> None:
        """Do not serve it until its next report."""
        self._places.pop(need, None)

    def forget(self, block: Block) -> None:
        self._neediest.pop(block, None)
        self._encoder.discard(block)

    def next_turn(self, paced: bool, now: float) -> Turn | None:
        """None if nobody needs anything, or if it is still being made."""
        source = self._source
        if self._packets != source.packets:
            self._packets, resting, self._resting = source.packets, self._resting, []
            for need in resting:
                self._enqueue(need)
        while self._queue:
            doubtful, _, _, need = place = self._queue[0]
            current = self._places.get(need) is place and need.member.reason is None
            if current and self._answers(need):
                doubt = _DOUBT if doubtful else 1.0
                if any(need.due(block, source.packets, doubt) for block in need.held):
                    self.leader = need
                    return self.turn_for(need, doubt, now) or self._from_stock(now)
            heapq.heappop(self._queue)
            if current:
                self._stand_down(need, may_doubt=paced and not doubtful)
        self.leader = None
        return None

    def turn_for(self, need: Need, doubt: float, now: float) -> Turn | None:
        """The first of its blocks that can be sent now."""
        packets = self._source.packets
        for block, (held, sent) in need.held.items():
            if not (due := need.due(block, packets, doubt)):
                continue
            count, most = block.count(min(need.last, packets)), max(due, self._most(block))
            slots = _TURN if due > _TURN else min(most, due + int(_SLACK * count))
            # Plain packets are of no use to one who may have them from an earlier transfer.
            plain = count - block.plain if held <= sent + _SLACK * count else 0
            ready = self._ready(block, count, now)
            growing = plain > 0 and count < block.count(need.last)
            if ready < min(most - max(0, plain), _TURN) and not growing:
                self._encoder.order(block, count, self._batch(most - max(0, plain) - ready), now)
            if plain > 0:
                return Turn(block, count, min(slots, plain), True)
            if ready:
                return Turn(block, count, min(slots, ready), False)
        return None

    def _from_stock(self, now: float) -> Turn | None:
        """While the encoder is behind, serve whoever can use what it has made."""
        for block in self._encoder.stocked:
            if (most := self._most(block)) and (need := self._neediest.get(block)):
                count = block.count(min(need.last, self._source.packets))
                if count == block.count(self._source.packets) and (
                    ready := self._ready(block, count, now)
                ):
                    return Turn(block, count, min(most, ready, _BATCH[0]), False)
        return None

    def _ready(self, block: Block, count: int, now: float) -> int:
        growing = self._source.spool and count < block.count(self._source.packets + 1)
        return self._encoder.ready(block, count, now - _FRESH if growing else None)

    def _most(self, block: Block) -> int:
        need = self._neediest.get(block)
        return need.due(block, self._source.packets) if need and need.member.reason is None else 0

    def _batch(self, wanted: int) -> int:
        fewest, most = _BATCH
        return min(
            max(wanted + wanted // 4, fewest), most, _BATCH_BYTES // self._source.packet_size
        )

    def _enqueue(self, need: Need, doubtful: bool = False) -> None:
        source = self._source
        if source.spool:  # there is no end to be near to
            rank = -need.mu
        else:
            rank = need.slot + max(0, min(need.last, source.packets) - need.seen) / need.mu
        self._places[need] = place = _Place(doubtful, rank, next(self._order), need)
        heapq.heappush(self._queue, place)
        if len(self._queue) > 2 * len(self._places) + _TURN:
            self._queue = sorted(self._places.values())

    def _stand_down(self, need: Need, may_doubt: bool) -> None:
        source = self._source
        del self._places[need]
        waits_for_input = any(
            block.count(source.packets + 1) > block.count(source.packets) for block in need.held
        )
        if source.spool and waits_for_input and not (source.final or source.full):
            if len(self._resting) < _RESTING:
                self._resting.append(need)
            return
        self._ask(need)
        if may_doubt and self._answers(need):
            self._enqueue(need, doubtful=True)
