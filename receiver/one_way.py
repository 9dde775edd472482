"""A download without feedback. If too little comes, it says how much redundancy would have done."""

import math

from pacecast.protocol.events import EventQueue
from pacecast.protocol.limits import MAX_REDUNDANCY
from pacecast.protocol.messages import Announce, Reason, Status
from pacecast.receiver.download import Download, OpenOutput
from pacecast.receiver.failure import Failure

_MARGIN = 3.0  # standard deviations, as the next pass will have other losses
_STEP = 5  # per cent
_MOST_BLOCKS = 1 << 17
_LATE, _FLOODED = 0.02, 0.6  # shares of the slots: missed at the start, and heard


class OneWayDownload(Download):
    _passed = _announced = 0
    _redundancy = 0.0

    def __init__(self, offer: Announce, open_output: OpenOutput, events: EventQueue) -> None:
        super().__init__(offer, open_output, events)
        self._missed = offer.slot

    def follow(self, offer: Announce) -> None:
        super().follow(offer)
        if offer.one_way:
            self._redundancy = offer.one_way.redundancy
            # It counts from the next time on, as it may have overtaken data.
            self._passed, self._announced = self._announced, offer.one_way.passed

    def check_end(self) -> None:
        """The end is announced many times, and a stream cannot get past a gap."""
        super().check_end()
        if self.decoder.buffer.delivered < self._passed and self.taking and not self._restoring():
            raise self._dismissed(Reason.ENDED)

    def _dismissed(self, reason: Reason) -> Failure:
        if reason != Reason.ENDED:
            return super()._dismissed(reason)
        return Failure(Status.CUT_OFF, f"too little arrived: {self._shortfall()}")

    def _shortfall(self) -> str:
        offer, decoder, repairs = self.offer, self.decoder, self.delivery.repairs
        last = offer.packets if offer.content.sized else self._passed
        if not (repairs and decoder.buffer.delivered < last):
            return "the end of the stream was not announced. Send it again"
        if self._events.dropped["packet outside the spool"] and offer.content.sized:
            return "the spool here is too small. Write to a file, or give TMPDIR more room"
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
            return f"{lost}, which would take a redundancy of {needed:.0%}: {cure}"
        percent = _STEP * math.ceil(100 * needed / _STEP)
        cure = f"--redundancy {percent}% would have done, where it was {self._redundancy:.0%}"
        if self._missed > _LATE * decoder.newest_slot:
            cure += ". This receiver missed the start: start it first"
        elif overall < _FLOODED:
            cure += ". If --rate is more than the link carries, lower that first"
        return f"{lost}. For those very losses {cure}"
