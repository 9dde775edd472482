"""A channel's losses in the two forms that a network needs: by slot, and packet after packet."""

import itertools
from collections import deque
from collections.abc import Iterator

from pacecast.channel.loss.models import Channel, Heard
from pacecast.protocol.limits import MAX_LOOKBACK


class SlotFates:
    """The slots by number, as far back as a sender can repeat one."""

    def __init__(self, channel: Channel, seed: int) -> None:
        self._coming = (row for block in channel.blocks(seed) for row in block.tolist())
        self._rows: deque[list[bool]] = deque(maxlen=MAX_LOOKBACK)
        self._newest = 0

    def of(self, slot: int) -> list[bool] | None:
        if slot > self._newest + MAX_LOOKBACK:
            return None
        while slot > self._newest and (row := next(self._coming, None)):
            self._rows.append(row)
            self._newest += 1
        age = self._newest - slot
        return self._rows[-1 - age] if 0 <= age < len(self._rows) else None


def packet_fates(channel: Channel, seed: int) -> list[Iterator[int]]:
    """For each receiver, 1 or 0 for each packet that is sent to it. A trace starts again."""

    def column(blocks: Iterator[Heard], receiver: int) -> Iterator[int]:
        return itertools.chain.from_iterable(block[:, receiver].tobytes() for block in blocks)

    endless = itertools.chain.from_iterable(map(channel.blocks, itertools.repeat(seed)))
    return list(map(column, itertools.tee(endless, len(channel.rates)), itertools.count()))
