"""The disk side of block repair: it keeps repair symbols, and restores packets from them."""

from array import array
from typing import NamedTuple

from pacecast.protocol import wire
from pacecast.protocol.buffer import DECODED
from pacecast.protocol.erasure import decode_block, symbol_size
from pacecast.protocol.limits import PACER_LOOKBACK
from pacecast.protocol.messages import Announce
from pacecast.receiver.blocks.shelf import Shelf
from pacecast.receiver.outputs.output import Output


class Pile:
    """The repair symbols that have come for the `count` packets from `first` on."""

    def __init__(self, first: int, count: int, lacking: int, symbol: slice) -> None:
        self.first, self.count = first, count
        self.lacking = lacking
        """How many of those packets were missing, when last counted."""
        self.points = array("H")
        self.loose: list[bytes] = []
        """The messages of the newest symbols. The others are on the shelf."""
        self.symbol = symbol
        """Where the symbol is in such a message."""
        self.slot = 0
        """One that brought a symbol, and so has had its ACK."""
        self._taken = bytearray()  # a bit for each point

    def add(self, point: int, item: bytes) -> bool:
        """Keep a symbol, unless it is here already."""
        taken, at, bit = self._taken, point >> 3, 1 << (point & 7)
        if at >= len(taken):
            taken.extend(bytes(at + 64 - len(taken)))
        if taken[at] & bit:
            return False
        taken[at] |= bit
        self.points.append(point)
        self.loose.append(item)
        return True


class Chores(NamedTuple):
    """What the shelf should take, and what it should forget."""

    keep: list[tuple[Pile, list[bytes]]]
    forget: list[Pile]


class Solver:
    def __init__(self, offer: Announce, block: int) -> None:
        self.shelf: Shelf | None = None
        self._size, self._block = offer.packet_size, block

    def tidy(self, output: Output, chores: Chores) -> None:
        for pile in chores.forget if self.shelf else ():
            assert self.shelf
            self.shelf.clear(pile)
        for pile, items in chores.keep:
            self.shelf = self.shelf or output.open_shelf(symbol_size(self._size), self._block)
            self.shelf.add(pile, items, pile.symbol)

    def solve(self, output: Output, pile: Pile, states: bytes) -> list[bytes]:
        """A Data body for each packet whose state is not DECODED. The pile has enough for that."""
        size, missing = self._size, [at for at, state in enumerate(states) if state != DECODED]
        shelved = self.shelf.read(pile) if self.shelf else b""
        symbols = b"".join([shelved, *[item[pile.symbol] for item in pile.loose]])
        del shelved
        symbols, points = symbols[: len(missing) * symbol_size(size)], pile.points[: len(missing)]
        found = decode_block(
            output.store.read(pile.first, pile.count), size, missing, points, symbols
        )
        del symbols
        return [
            wire.pack_data(
                pile.slot, PACER_LOOKBACK, 1, ((pile.first + at, 1),), found[start : start + size]
            )
            for at, start in zip(missing, range(0, len(found), size), strict=True)
        ]
