"""A download without feedback. If too little comes, it says why, and what would have done."""

import math

from pacecast.protocol.events import EventQueue
from pacecast.protocol.limits import MAX_REDUNDANCY
from pacecast.protocol.messages import Announce, Reason, Status
from pacecast.receiver.blocks.repairs import NO_ROOM
from pacecast.receiver.download import Download, OpenOutput
from pacecast.receiver.failure import Failure, dismissed

_MARGIN = 3.0  # standard deviations, as the next pass will have other losses
_STEP = 5  # per cent
_MOST_BLOCKS = 1 << 17
_LATE, _FLOODED = 0.02, 0.6  # shares of the slots: missed at the start, and heard
_OVERFLOWS = "packet outside the spool", "the disk is too slow", NO_ROOM
_WITNESSES, _UNHEARD = 3, 64  # announcements and slots that tell a narrow path from an outage
_SMALLER = "give the sender a smaller --mtu, such as 1280"


class OneWayDownload(Download):
    _passed = _announced = 0
    _redundancy = 0.0
    _overflowed = False  # whether this host has dropped data of the round that is not whole
    _full_size = False  # whether any slot of full size has come
    _witnesses = _heard = 0  # announcements that told only of slots that never came

    def __init__(self, offer: Announce, open_output: OpenOutput, events: EventQueue) -> None:
        super().__init__(offer, open_output, events)
        self._missed, self._overflows = offer.slot, self._count_overflows()

    @property
    def hopeless(self) -> str:
        unheard = self.decoder.newest_slot - self._missed - self.decoder.heard
        if self._full_size or self._witnesses < _WITNESSES or unheard < _UNHEARD:
            return ""
        return f"announcements arrive but no data of full size: {_SMALLER}"

    def on_data(self, items: list[bytes], head: int, tail: int) -> None:
        super().on_data(items, head, tail)
        self._note(items, head + tail)

    def on_repairs(self, items: list[bytes], head: int, tail: int) -> None:
        super().on_repairs(items, head, tail)
        self._note(items, head + tail)

    def on_announce(self, announce: Announce) -> None:
        decoder = self.decoder
        if self.taking and announce.slot > decoder.newest_slot and decoder.heard == self._heard:
            self._witnesses += 1
        self._heard = decoder.heard
        super().on_announce(announce)

    def follow(self, offer: Announce) -> None:
        super().follow(offer)
        if offer.one_way:
            self._redundancy = offer.one_way.redundancy
            if self._announced < offer.one_way.passed <= self.decoder.buffer.delivered:
                self._overflowed = False
            # It counts from the next time on, as it may have overtaken data.
            self._passed, self._announced = self._announced, offer.one_way.passed

    def check_end(self) -> None:
        """The end is announced many times, and a stream cannot get past a gap."""
        super().check_end()
        repairs, window = self.delivery.repairs, self.delivery.writer.output.window
        needs_more = self.offer.content.sized or self._overflowed  # a stream may end in time
        if self.taking and repairs and 0 < window < repairs.block and needs_more:
            raise dismissed(Reason.SMALL_WINDOW)
        if self.decoder.buffer.delivered < self._passed and self.taking and not self._restoring():
            raise self._dismissed(Reason.ENDED)

    def _note(self, items: list[bytes], margins: int) -> None:
        if not self._full_size:
            self._full_size = max(map(len, items)) - margins > self.offer.packet_size
        before, self._overflows = self._overflows, self._count_overflows()
        # Behind a gap that nothing will fill any more, a spool overflows through no fault of ours.
        if self._overflows > before and self.decoder.buffer.delivered >= self._announced:
            self._overflowed = True

    def _count_overflows(self) -> int:
        return sum(self._events.dropped[why] for why in _OVERFLOWS)

    def _dismissed(self, reason: Reason) -> Failure:
        if reason != Reason.ENDED:
            return super()._dismissed(reason)
        why = self.hopeless or self._overflow() or self._shortfall()
        # All but a short last packet may have been too large.
        heard, slots = self.decoder.heard, self.decoder.newest_slot
        if not (self._full_size or self.hopeless) and heard < min(2, slots):
            why += f". No data of full size came, so if the path is narrow, {_SMALLER}"
        return Failure(Status.CUT_OFF, f"too little arrived: {why}")

    def _overflow(self) -> str:
        if not self._overflowed:
            return ""
        if self.delivery.writer.output.window:
            return "the spool here is too small. Free some space, or for a pipe set TMPDIR"
        if self._events.dropped[NO_ROOM]:
            return "repair symbols found no room here. Free some space, also in TMPDIR"
        spool = "" if self.offer.content.sized else ", or raise its --spool"
        return f"the disk or the reader here did not keep up. Lower the sender's --rate{spool}"

    def _shortfall(self) -> str:
        offer, decoder, repairs = self.offer, self.decoder, self.delivery.repairs
        last = offer.packets if offer.content.sized else self._passed
        if not (repairs and decoder.buffer.delivered < last):
            return "the end of the stream was not announced. Send it again"
        overall = min(1.0, decoder.heard / max(1, decoder.newest_slot))
        size, needed = repairs.block, 0.0
        first = decoder.buffer.delivered // size * size + 1
        last = min(last, first + (offer.ring or size * _MOST_BLOCKS) - 1)
        for start in range(first, last + 1, size):
            count = min(size, last + 1 - start)
            held = repairs.held(start, count)
            sent = max(self._redundancy * count, repairs.sent(start))
            if not (share := min(overall, held / (count + sent))):
                again = "--redundancy endless" if offer.content.sized else "this receiver running"
                return (
                    f"a whole part never came, whatever the redundancy. Send it again, with {again}"
                )
            if held < count:
                more = (count - held + _MARGIN * math.sqrt(count * (1 - share))) / share
                needed = max(needed, (sent + more) / count)
        lost = f"{1 - overall:.0%} of the packets were lost"
        if needed > MAX_REDUNDANCY:
            cure = "use --redundancy endless" if offer.content.sized else "mend the link"
            return f"{lost}, which is more than {MAX_REDUNDANCY:.0%} of redundancy covers: {cure}"
        percent = _STEP * math.ceil(100 * needed / _STEP)
        cure = f"--redundancy {percent}% would have done, where it was {self._redundancy:.0%}"
        if self._missed > _LATE * decoder.newest_slot:
            cure += ". This receiver missed the start: start it first"
        elif overall < _FLOODED:
            cure += ". If --rate is more than the link carries, lower that first"
        return f"{lost}. For those very losses {cure}"
