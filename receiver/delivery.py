"""Takes a download from its decoder to its output, without ever waiting for either.

Rules:
- All that touches a disk is a Job, which the driver runs in a thread of its own, one at a time.
- A reader that is slow costs disk space. A disk that is slow costs a bounded backlog in memory,
  and past that, slots.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Any, TypeVar

from pacecast.protocol.events import EventQueue
from pacecast.protocol.jobs import Job
from pacecast.protocol.messages import Announce
from pacecast.receiver.blocks.repairs import Repairs
from pacecast.receiver.decoder import Decoder
from pacecast.receiver.events import Resuming
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.spool import narrowed
from pacecast.receiver.writer import Piece, Writer

T = TypeVar("T")

_BATCH_BYTES = 1 << 20
_BATCH_SECONDS = 0.05
_STUCK_SECONDS = 1.0
_READ_AHEAD = 1 << 21
_RESTORED_BYTES = 2 * _BATCH_BYTES  # enough to make a job, after which more can follow
_BACKLOGGED = 4 << 20
_FULL = 12 << 20  # the difference has room for what is on the way when the sender is told


class Phase(Enum):
    OPENING = auto()
    RECOVERING = auto()
    """It checks what an earlier download has left."""
    AWAITING = auto()
    """It stores, until the output has a tree's manifest."""
    CHECKING = auto()
    """It stores, and checks which of the tree's files it has already."""
    STORING = auto()
    COMMITTING = auto()
    """It compares the digest, and gives the file its name."""
    DONE = auto()


TAKING = Phase.AWAITING, Phase.CHECKING, Phase.STORING


class Delivery:
    def __init__(
        self,
        offer: Announce,
        new_decoder: Callable[[Announce], Decoder],
        writer: Writer,
        events: EventQueue,
    ) -> None:
        self.phase = Phase.OPENING
        self.packets = self.size = 0
        """How much has been handed to the output, in order."""
        self.writer = writer
        self.decoder = new_decoder(offer)
        self.repairs: Repairs | None = None
        """There are some while the sender uses block repair."""
        self._new_decoder, self._events = new_decoder, events
        self._job: Job[Any] | None = None
        self._feeding = False  # whether the sink is still busy with a piece
        self._in_job = 0
        self._read = self._held = 0
        self._pieces: deque[Piece] = deque()
        self._last_job = 0.0
        self._stuck = False

    @property
    def backlogged(self) -> bool:
        """Whether the disk is far behind, or is all that is left to wait for."""
        if self._job and (self.decoder.complete or self._stuck):
            return True
        waiting = self._in_job + self.decoder.pending
        return waiting > _BACKLOGGED or bool(self.repairs and self.repairs.backlogged)

    @property
    def full(self) -> bool:
        return self._in_job + self.decoder.pending > _FULL

    def next_job(self, now: float) -> Job[Any] | None:
        """What the disk should do now. There is no other until this one has been finished."""
        # Nothing is sent to one that is checking, so no backlog would tell of a disk that hangs.
        checking = self._job is not None and self.phase == Phase.CHECKING
        self._stuck = checking and now - self._last_job > _STUCK_SECONDS
        if self._job or not (job := self._repairing_job(now) or self._choose(now)):
            return None
        self._job, self._last_job = job, now
        return job

    def finish(self, job: Job[Any]) -> None:
        if job is self._job:  # or it was for a download that this one has replaced
            job.finish()
            self._job, self._in_job = None, 0

    def next_piece(self) -> bytes | None:
        """The next bytes for a sink, which must have taken the last ones."""
        self._feeding = bool(self._pieces)
        if not self._pieces:
            return None
        data, self.packets, self.size = self._pieces.popleft()
        self._release()
        return data

    def use_blocks(self, size: int) -> None:
        """Be ready for repair symbols of blocks of that size, or with 0 for none."""
        if size != (self.repairs.block if self.repairs else 0):
            self.repairs = Repairs(self.decoder.offer, size, lambda: self.decoder) if size else None
            self._release()

    def _release(self) -> None:
        released = self.packets
        if self.repairs:  # to restore a packet takes all others of its block
            released = self.repairs.released = released - released % self.repairs.block
        self.decoder.release(released)

    def closing_job(self) -> Callable[[], None]:
        """Saves what has arrived for a later resume, and closes the output, after any other job."""
        steps = self.decoder.take_steps()

        def close() -> None:
            with suppress(OSError, Failure):
                self.writer.store(steps)
            self.writer.output.close()

        return close

    def _repairing_job(self, now: float) -> Job[Any] | None:
        if not self.repairs or self.phase not in TAKING or self.decoder.complete:
            return None
        self.repairs.restore(_RESTORED_BYTES // self.decoder.offer.packet_size)
        if job := self.repairs.next_job(self.writer.output, now):
            return self._after_steps(job.run, lambda _: job.finish())
        return None

    def _choose(self, now: float) -> Job[Any] | None:
        decoder, writer = self.decoder, self.writer
        match self.phase:
            case Phase.OPENING:
                return Job(writer.open, self._opened)
            case Phase.RECOVERING:
                return Job(writer.recover, self._recovered)
            case Phase.AWAITING if decoder.buffer.delivered >= writer.output.awaits:
                self.phase = Phase.CHECKING
                return self._after_steps(writer.take_stock, lambda _: None)
            case Phase.AWAITING if self._should_store(now):
                return self._after_steps(lambda: None, lambda _: None)
            case Phase.CHECKING:
                return self._after_steps(writer.recover, self._recovered)
            case Phase.STORING if decoder.complete and self.packets == decoder.offer.packets:
                if not self._feeding:
                    self.phase, offer = Phase.COMMITTING, decoder.offer
                    return Job(lambda: writer.commit(offer), lambda _: self._enter(Phase.DONE))
            case Phase.STORING:
                return self._storing_job(now)
        return None

    def _storing_job(self, now: float) -> Job[list[Piece]] | None:
        decoder, writer = self.decoder, self.writer
        # Reading keeps a little ahead of the output, and goes on when half of that is used up.
        ahead = max(2, _READ_AHEAD // decoder.offer.packet_size)
        last = min(decoder.buffer.delivered, self.packets + ahead)
        last = last if self._read - self.packets <= ahead // 2 else self._read
        # Work is gathered to save wake-ups, unless someone may be waiting for the bytes.
        awaited = writer.output.piped or decoder.offer.spool or decoder.complete
        late = now - self._last_job >= _BATCH_SECONDS
        to_read = last > self._read and (awaited or late or last - self._read == ahead)
        if not (to_read or self._should_store(now)):
            return None
        self._read = last
        return self._after_steps(lambda: writer.read(last), self._stored)

    def _should_store(self, now: float) -> bool:
        late = now - self._last_job >= _BATCH_SECONDS
        return self.decoder.pending >= (1 if late else _BATCH_BYTES)

    def _after_steps(self, work: Callable[[], T], then: Callable[[T], None]) -> Job[T]:
        """A job that first stores what has come."""
        self._in_job, steps = self.decoder.pending, self.decoder.take_steps()

        def both() -> T:
            self.writer.store(steps)
            return work()

        return Job(both, then)

    def _enter(self, phase: Phase) -> None:
        self.phase = phase

    def _opened(self, _: None) -> None:
        self.phase = Phase.RECOVERING
        if window := self.writer.output.window:
            self.decoder = self._new_decoder(narrowed(self.decoder.offer, window))

    def _recovered(self, result: tuple[list[tuple[int, int]], bool]) -> None:
        runs, last = result
        before = self.decoder.buffer.seen
        for run in runs:
            self._learn(*run)
        self._held += self.decoder.buffer.seen - before
        if last and self.phase == Phase.RECOVERING and self.writer.output.awaits:
            self.phase = Phase.AWAITING
        elif last:
            self.phase = Phase.STORING
            if self._held:
                self._events.emit(Resuming(packets=self._held, of=self.decoder.offer.packets))

    def _learn(self, first: int, last: int) -> None:
        """A packet that a row mentions by now would need steps, so it is left to the sender."""
        buffer = self.decoder.buffer
        if buffer.seen == buffer.decoded:
            return buffer.learn(first, last)
        while (first := buffer.next_unseen(first)) <= last:
            if count := buffer.untouched(first, last + 1 - first):
                buffer.learn(first, first + count - 1)
            first += count or 1
        return None

    def _stored(self, pieces: list[Piece]) -> None:
        self._pieces += pieces
        while not self.writer.output.piped and self.next_piece() is not None:
            pass
