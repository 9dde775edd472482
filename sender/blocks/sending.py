"""What the schedulers of block repair share: blocks, an encoder, and slots at the rate."""

import math
from abc import abstractmethod
from typing import Any

from pacecast.protocol import limits
from pacecast.protocol.blocks import pack_repairs
from pacecast.protocol.field import field_of
from pacecast.protocol.jobs import Job
from pacecast.protocol.messages import Clock
from pacecast.sender.blocks.block import Block
from pacecast.sender.blocks.encoder import Encoder
from pacecast.sender.blocks.planner import Turn
from pacecast.sender.coding.flight import Flight
from pacecast.sender.live.paced import PacedScheduler
from pacecast.sender.live.rate import RateController
from pacecast.sender.scheduler import Outlet
from pacecast.sender.sources.source import Source


class BlockSending(PacedScheduler):
    def __init__(self, source: Source, controller: RateController, clock: Clock) -> None:
        super().__init__(source, controller)
        self.clock = clock
        self.flight = Flight(field_of(256), 1, 0)  # in which nothing is ever held
        self._encoder = Encoder(source)
        self._turn: Turn | None = None

    def next_job(self) -> Job[Any] | None:
        return self._encoder.next_job()

    def transmit(self, outlet: Outlet, now: float) -> float:
        controller, source = self._controller, self._source
        if (allowance := controller.allowance(self._idle, now)) <= 0:
            return controller.ready_at(now)
        last, newest = self._end_of_batch(self._last_slot()), self.newest_packet
        self._idle = self.newest_slot >= last
        while self.newest_slot < last and allowance > 0:
            if not (turn := self._turn or self._next_turn(now)):
                self._idle = True
                break
            most = min(
                turn.slots, math.ceil(min(last - self.newest_slot, allowance / self._slot_size))
            )
            slots, size = self._send(turn, most, outlet)
            self._turn = turn._replace(slots=turn.slots - slots) if 0 < slots < turn.slots else None
            allowance -= size
            if source.spool and newest < self.newest_packet == source.packets:
                break  # more input may be waiting to be cut into packets
        return math.inf if self._idle else controller.ready_at(now)

    @abstractmethod
    def _next_turn(self, now: float) -> Turn | None: ...

    def _last_slot(self) -> float:
        return math.inf

    def _send(self, turn: Turn, most: int, outlet: Outlet) -> tuple[int, int]:
        """How many slots went out, and their bytes."""
        block, slot = turn.block, self.newest_slot + 1
        if self._is_gone(block):  # whoever it was for has been dropped since
            block.sent += turn.slots
            return 0, 0
        if turn.plain:
            slots, first = most, block.first + block.plain
            size = outlet.emit(
                [(slot, slots, [(first, 1)])], max(0, slot - limits.PACER_LOOKBACK), 1
            )
            block.plain += slots
            self.newest_packet = max(self.newest_packet, first + slots - 1)
        elif self._encoder.ready(block, turn.packets, -math.inf):
            count, point, symbols = self._encoder.take(block, most)
            size = outlet.emit_repairs(pack_repairs(slot, block.first, count, point, symbols))
            slots = len(symbols)
            self.newest_packet = max(self.newest_packet, block.first + count - 1)
        else:
            return 0, 0  # its stock has made room for another's
        self._record(block, slots, size)
        return slots, size

    def _is_gone(self, block: Block) -> bool:
        """Whether newer packets have begun to take its place in a stream's spool."""
        return bool(self._source.spool) and block.first + self._source.spool <= self._source.packets

    def _record(self, block: Block, slots: int, size: int) -> None:
        self.newest_slot += slots
        self.mode_counts[0] += slots
        block.record(self.newest_slot, slots)
        self._charge_slots(slots, size)
