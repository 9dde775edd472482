"""Source blocks: how the packets are divided, and what has been sent of each."""

from bisect import bisect_left
from collections import deque

from pacecast.protocol import limits
from pacecast.sender.sources.source import Source

_STREAM_BLOCK = 2048
_BLOCKS_A_SPOOL = 4
_KEPT_RUNS = 64


def block_size(source: Source, most_of_stream: int = _STREAM_BLOCK) -> int:
    """The larger, the less does chance make one block wait for another. A file's are alike."""
    most = min(limits.MAX_BLOCK, limits.MAX_BLOCK_BYTES // source.packet_size)
    if source.spool:
        return max(1, min(most, most_of_stream, source.spool // _BLOCKS_A_SPOOL))
    return -(-source.packets // -(-source.packets // most)) if source.packets else most


class Block:
    def __init__(self, index: int, size: int) -> None:
        self.index, self.first, self._size = index, index * size + 1, size
        self.plain = 0
        """How many of its packets have been sent as they are."""
        self.sent = 0
        """How many slots it has had."""
        self.coded = 0
        """How many repair symbols have been made of it."""
        self._runs: deque[tuple[int, int, int]] = deque(maxlen=_KEPT_RUNS)

    def count(self, last: int) -> int:
        """How many packets it has, up to that one."""
        return max(0, min(self._size, last + 1 - self.first))

    def record(self, slot: int, count: int) -> None:
        """Note that it has had so many slots, up to this one."""
        runs, length = self._runs, count
        if runs and runs[-1][0] == slot - count:
            length += runs.pop()[1]
        self.sent += count
        runs.append((slot, length, self.sent))

    def sent_by(self, slot: int) -> int:
        """What `sent` was at that slot."""
        runs = self._runs
        if not runs or slot >= runs[-1][0]:
            return self.sent
        last, length, sent = runs[bisect_left(runs, (slot,))]
        return sent - min(length, last - slot)
