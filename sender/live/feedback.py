"""One receiver's reports on a real network: what it heard, how lossy its link is and how late."""

import math

from pacecast.protocol.limits import MAX_LOOKBACK
from pacecast.protocol.messages import HOLD_UNIT, Report
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.live.history import SentHistory
from pacecast.sender.live.samples import BaseDelay, Sample

_MASK = (1 << MAX_LOOKBACK) - 1
_RATE_MEMORY = 4000  # slots
_MAX_DELAY = 3.0
_MAX_REORDERING = 256
_OVERTAKING = 0.1  # seconds after which a missing slot is lost, and not merely late
_REPORT_BYTES = 130
_FEEDBACK_SHARE = 0.04
_REPORTS_A_SECOND = 500  # from all together; more would only cost processor time
_LONGEST_INTERVAL = 1.0  # receivers take no more
_FASTEST = 125e6  # bytes a second, where there is no rate
_BYTES_A_REPORT = 4e6  # but each must report well within the slots that can be in flight


class Feedback:
    """Takes reports however stale or doubled, and credits each ACK to the mirror once."""

    def __init__(self, mirror: Mirror, slot: int) -> None:
        self.mirror = mirror
        self.reported = slot
        """The newest slot that it has answered."""
        self.answered = slot
        """The newest slot whose NACK can be believed: a newer one may only have been overtaken."""
        self.slots = 0
        """How many slots it has answered."""
        self.delay = 0.25
        """The mean time from sending a slot to its answer, batching and lost reports included."""
        self.base = BaseDelay()
        self._reordering = 0.0
        self._sampled = slot
        self._counted, self._uncounted = _MASK, 0  # a bitmap of ACKs, and how many await a sample
        self._newest = slot, 0.0  # `reported`, and since when
        self._spread = 0.125
        self._timed = False
        self._bits = 0  # bit i: slot reported - i has been credited
        self._recent_heard = self._recent_slots = 0.0

    @property
    def patience(self) -> float:
        """How long its answer to a slot is worth waiting for."""
        return min(_MAX_DELAY, self.delay + 4 * self._spread + 0.05)

    def time(self, report: Report, sent: SentHistory, now: float) -> None:
        """Measure the delay of the slots that a report is the first to answer, before `credit`."""
        if report.slot <= self.reported or (oldest := sent.time_of(self.reported + 1)) is None:
            return
        delay = min(now - oldest, _MAX_DELAY)
        if self._timed:
            self._spread += (abs(delay - self.delay) - self._spread) / 8
            self.delay += (delay - self.delay) / 8
        else:
            self.delay, self._spread, self._timed = delay, delay / 2, True

    def sample(self, report: Report, sent: SentHistory, now: float) -> Sample | None:
        """What a report says of the path, if it has heard a newer slot."""
        slots = min(report.slot - self._sampled, report.span)
        if slots <= 0 or not (heard := report.heard & (1 << slots) - 1):
            return None
        unheard = (heard & -heard).bit_length() - 1  # announced, and left for the next sample
        if (sent_at := sent.time_of(report.slot - unheard)) is None:
            return None
        newest, heard, slots = report.slot - unheard, heard >> unheard, slots - unheard
        # Those that were only overtaken count now, or reordering would pass for loss.
        known = self._counted << min(newest - self._sampled, MAX_LOOKBACK) & _MASK
        self._sampled, self._counted = newest, known | report.heard >> unheard
        self._uncounted += (self._counted ^ known).bit_count()
        count = min(slots, self._uncounted)
        self._uncounted = min(self._uncounted - count, _MAX_REORDERING)
        round_trip = max(0.0, now - sent_at - report.hold * HOLD_UNIT)
        self.base.add(round_trip, now)
        bursts = (heard & ~(heard >> 1 | 1 << slots - 1)).bit_count()
        return Sample(sent_at, round_trip, slots, count, bursts)

    def credit(self, report: Report, sent: SentHistory) -> None:
        advance = report.slot - self.reported
        fresh = self._merge(report, advance)
        rate = self._estimate(fresh.bit_count(), min(max(0, advance), report.span))
        acks = f"{fresh:b}" if fresh else ""
        first = self.reported - len(acks) + 1
        # Without holes, the delivered count says it all.
        holes = fresh and report.seen > report.delivered
        self.mirror.credit(first, acks, sent.around(first, self.reported) if holes else (), rate)
        self.mirror.buffer.learn(1, report.delivered)

    def age(self, now: float) -> None:
        """After `credit`: with no newer slots to push them out of doubt, time must."""
        slot, since = self._newest
        if slot != self.reported:
            self._newest = self.reported, now
        elif now - since > _OVERTAKING:
            self.answered = slot

    def _merge(self, report: Report, advance: int) -> int:
        """The new ACKs, as a bitmap."""
        if advance > 0:
            self._bits = self._bits << min(advance, MAX_LOOKBACK) & _MASK
            self.reported = report.slot
        heard = report.heard << min(-advance, MAX_LOOKBACK) & _MASK if advance < 0 else report.heard
        fresh = heard ^ heard & self._bits
        self._bits |= fresh
        if 0 <= advance < report.span:  # an ACK of a slot that was answered before came late
            late = min((fresh >> advance).bit_length(), _MAX_REORDERING) if self.slots else 0
            self._reordering = max(late, self._reordering * (1 - advance / _RATE_MEMORY / 4))
        self.answered = self.reported - int(self._reordering)
        return fresh

    def _estimate(self, heard: int, answered: int) -> float:
        """The recent channel rate."""
        self.slots += answered
        keep = math.exp(-answered / _RATE_MEMORY)
        self._recent_heard = self._recent_heard * keep + heard
        self._recent_slots = self._recent_slots * keep + answered
        return min(1.0, (self._recent_heard + 1) / (self._recent_slots + 1))


def report_interval(receivers: int, pace: float, timeout: float) -> float:
    """The time between a receiver's reports that keeps them all to a small share of the rate."""
    affordable = receivers * _REPORT_BYTES / (_FEEDBACK_SHARE * pace)
    enough = min(receivers / _REPORTS_A_SECOND, _BYTES_A_REPORT / min(pace, _FASTEST))
    longest = min(_LONGEST_INTERVAL, max(0.25, timeout / 10))
    return min(longest, max(0.002, affordable, enough))


def silence(interval: float) -> float:
    """How long without a report means that a receiver is not there, for now."""
    return 6 * max(0.1, interval)
