"""What one receiver is thought to lack: its last report, less what has been sent since."""

import math
from collections.abc import Callable, Iterator

from pacecast.protocol.limits import MAX_COUNT
from pacecast.protocol.messages import Holdings, Report, Status
from pacecast.sender.blocks.block import Block
from pacecast.sender.membership.member import Member
from pacecast.sender.sources.source import Source

_HORIZON = 16  # blocks; it is asked again before they are done
_MARGIN = 2.0  # standard deviations
_MEMORY = 4000  # slots
_LEAST_MU = 0.02
_DEAF_SLOTS = 32


class Need:
    def __init__(self, member: Member, slot: int, newest_slot: int) -> None:
        self.member = member
        self.mu = 1.0
        """The share of the slots that it has heard of late."""
        self.slot = slot
        """The newest that it has answered."""
        self.slots = self.heard = self.seen = 0
        self.last = 0
        """The newest packet that it can use."""
        self.held: dict[Block, tuple[int, int]] = {}
        """For its oldest incomplete blocks: how much it held, and how much had been sent."""
        self.unheard_since = math.inf
        """Since when it has lacked packets and heard no slot, though there were some."""
        self._counted: int | None = None
        self._heard_by = self._joined = newest_slot
        self._recent_heard = self._recent_slots = 0.0

    def hear(self, report: Report, holdings: Holdings, newest_slot: int, now: float) -> bool:
        """Take a report's counts, or return False if it has been overtaken."""
        heard = 0 if self._counted is None else (holdings.heard - self._counted) % 2**32
        if report.slot < self.slot or heard >= 2**31:
            return False
        slots = max(0, report.slot - max(self.slot, self._joined))
        self.slot, self._counted = report.slot, holdings.heard
        self.heard, self.seen = self.heard + heard, report.seen + holdings.symbols
        self.slots += slots
        if heard or slots < _DEAF_SLOTS:  # an outage says nothing of the link after it
            keep = math.exp(-slots / _MEMORY)
            self._recent_heard = self._recent_heard * keep + heard
            self._recent_slots = self._recent_slots * keep + slots
            self.mu = min(1.0, max(_LEAST_MU, (self._recent_heard + 1) / (self._recent_slots + 1)))
        if heard or not self.held:
            self._heard_by, self.unheard_since = newest_slot, math.inf
        elif newest_slot - self._heard_by >= _DEAF_SLOTS:
            self.unheard_since = min(self.unheard_since, now)
        return True

    def list_blocks(
        self, report: Report, source: Source, size: int, block_at: Callable[[int], Block]
    ) -> None:
        """After `hear`: work out `last` and `held`."""
        self.last, self.held = _last_usable(report, source, size), {}
        if report.status == Status.RUNNING and report.holdings and report.delivered < self.last:
            for index, held in _incomplete(report.holdings, report.delivered // size, size):
                if index * size >= self.last or len(self.held) == _HORIZON:
                    break
                if held < (block := block_at(index)).count(self.last):
                    self.held[block] = held, block.sent_by(report.slot)

    def due(self, block: Block, packets: int, doubt: float = 1.0) -> int:
        """How many more slots of a block it will probably need, on a link `doubt` times worse."""
        held, sent = self.held.get(block, (MAX_COUNT, 0))
        if (lack := block.count(min(self.last, packets)) - held) <= 0:
            return 0
        slots = doubt * (lack + _MARGIN * math.sqrt(lack * (1 - self.mu))) / self.mu
        return max(0, math.ceil(slots) - (block.sent - sent))


def _last_usable(report: Report, source: Source, size: int) -> int:
    last = source.packets if source.final else MAX_COUNT
    if source.manifest_size and not report.written:  # it cannot tell yet what else it has
        return source.manifest_packets
    if report.window:
        return min(last, (report.written // size + report.window // size) * size)
    return last


def _incomplete(holdings: Holdings, index: int, size: int) -> Iterator[tuple[int, int]]:
    """The blocks from that one on that are not whole, each with how much is held."""
    for length, held in (*holdings.runs, (0 if holdings.more else _HORIZON, 0)):
        if held < size:
            yield from ((index + at, held) for at in range(min(length, _HORIZON)))
        index += length
