"""What every scheduler on the wall clock shares: a rate controller, and the costs put to it."""

from pacecast.protocol import limits
from pacecast.protocol.errors import TransferError
from pacecast.sender.live.rate import RateController
from pacecast.sender.scheduler import Scheduler
from pacecast.sender.sources.source import Source

_BATCH = 256
_PROBE_SHARE = 0.05
_LONGEST_PROBE_PAUSE = 0.25


class PacedScheduler(Scheduler):
    def __init__(self, source: Source, controller: RateController) -> None:
        self.mode_counts = [0]
        self._source, self._controller = source, controller
        self._slot_size = float(source.packet_size)  # on the wire, to all destinations
        self._idle = True

    def airtime(self, size: int) -> float:
        return size / self._controller.rate

    def charge(self, size: int) -> None:
        self._controller.charge(size, control=True)

    def _charge_slots(self, slots: int, size: int) -> None:
        self._controller.charge(size)
        self._slot_size = max(size / slots, self._source.packet_size)

    def _end_of_batch(self, allowed: float) -> int:
        if (last := int(min(self.newest_slot + _BATCH, allowed))) >= limits.MAX_COUNT:
            raise TransferError("the slot numbers are used up: start a new transfer")
        return last

    def _probe_pause(self, least: float) -> float:
        """The time between slots that are only for those who hear nothing."""
        affordable = self.airtime(int(self._slot_size)) / _PROBE_SHARE
        return min(_LONGEST_PROBE_PAUSE, max(least, affordable))

    def _newest_possible(self) -> int:
        """The newest packet that a receiver can have."""
        return self._source.packets if self._source.resumable else self.newest_packet
