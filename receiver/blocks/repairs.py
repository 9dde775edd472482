"""Gathers repair symbols, until a source block has as many as it lacks packets.

Rules:
- Plain packets go to the decoder as ever, and so do the packets that a block's symbols restore.
  So outputs, journals and rows left from mirrors need know nothing of blocks.
- A few symbols wait in memory, and the rest on a shelf. What there is no room for counts as lost,
  but the oldest block that is incomplete is always served.
"""

from collections import deque
from collections.abc import Callable
from itertools import islice

from pacecast.protocol import wire
from pacecast.protocol.blocks import REPAIR
from pacecast.protocol.buffer import DECODED
from pacecast.protocol.erasure import FIRST_POINT, symbol_size
from pacecast.protocol.errors import WireError
from pacecast.protocol.jobs import Job
from pacecast.protocol.limits import MAX_COUNT, PACER_LOOKBACK
from pacecast.protocol.messages import Announce
from pacecast.receiver.blocks.solver import Chores, Pile, Solver
from pacecast.receiver.decoder import Decoder
from pacecast.receiver.outputs.output import Output

NO_ROOM = "no room for more repair symbols"

_LOOSE_BYTES = 4 << 20
_MAX_LOOSE_BYTES = 24 << 20
_SLOT_SIZE = 6
_NO_TERMS = wire.pack_data(0, PACER_LOOKBACK, 1, (), b"")[_SLOT_SIZE:]
_MAX_BLOCKS = 16_384
_PILES_A_BLOCK = 2  # symbols can be of its start only: a tree's manifest, or a stream so far
_RECOUNT = 0.02, 16  # so often, so many blocks are looked at for plain packets that came late


class Repairs:
    """`decoder()` is the download's, which may be replaced while it prepares."""

    def __init__(self, offer: Announce, block: int, decoder: Callable[[], Decoder]) -> None:
        self.block = block
        self.symbols = 0
        """How many it holds."""
        self.released = 0
        """The packets that have left a ring. They leave in whole blocks."""
        self._decoder, self._solver = decoder, Solver(offer, block)
        self._symbol_size = symbol_size(offer.packet_size)
        self._piles: dict[int, dict[int, Pile]] = {}  # by first packet, and then by count
        self._ready: deque[Pile] = deque()
        self._restored: list[bytes] = []
        self._solving: Pile | None = None
        self._unshelved: dict[Pile, None] = {}
        self._dropped: list[Pile] = []
        self._loose = 0
        self._recounted = 0.0

    @property
    def busy(self) -> bool:
        """Whether packets are being restored."""
        return bool(self._ready or self._solving)

    @property
    def backlogged(self) -> bool:
        return 2 * self._loose * self._symbol_size > _MAX_LOOSE_BYTES

    def held(self, first: int, count: int) -> int:
        """How many packets of a block's start it has, or could restore if it had the others."""
        lacking = self._lacking(first, count)
        piles = self._piles.get(first, {}).values()
        useful = (min(len(p.points), p.lacking) for p in piles if p.count <= count)
        return count - max(0, lacking - max(useful, default=0))

    def sent(self, first: int) -> int:
        """How many symbols of a block have been sent, at the least."""
        piles = self._piles.get(first, {}).values()
        return max([max(pile.points) + 1 - FIRST_POINT for pile in piles if pile.points], default=0)

    def any_from(self, first: int) -> bool:
        """Whether it has symbols of the block that starts there, or of a later one."""
        return first in self._piles or any(other > first for other in self._piles)

    def take(self, items: list[bytes], head: int, tail: int) -> list[str]:
        """Take Repair bodies, each between `head` and `tail` other bytes. Returns any refusals."""
        refusals, slots, pile, known = [], [], None, None
        symbol = slice(head + REPAIR.size, head + REPAIR.size + self._symbol_size)
        for item in items:
            try:
                if len(item) != symbol.stop + tail:
                    raise WireError("a symbol of the wrong size")
                when, what = REPAIR.unpack_from(item, head)
                slot, point, key = when >> 16, what & 0xFFFF, (what >> 16, when & 0xFFFF)
                if not slot or point < FIRST_POINT:
                    raise WireError("bad slot, block or point")
                slots.append(item[head : head + _SLOT_SIZE] + _NO_TERMS)
                if key != known:
                    pile, known = self._pile(*key, symbol), key
            except WireError as error:
                refusals.append(str(error))
                continue
            if pile and len(pile.points) < pile.lacking and pile.add(point, item):
                pile.slot, self._unshelved[pile] = slot, None
                self.symbols += 1
                self._loose += 1
                if len(pile.points) == pile.lacking:
                    self._ready.append(pile)
        self._decoder().take(slots, 0, 0)  # which notes the ACKs
        return refusals

    def recount(self, most: int | None = None) -> None:
        """Find the blocks that plain packets have completed, of those that were left longest."""
        for first in list(islice(self._piles, most)):
            piles = self._piles[first] = self._piles.pop(first)
            for pile in piles.values():
                if len(pile.points) < pile.lacking:
                    pile.lacking = self._lacking(first, pile.count)
                    if len(pile.points) >= pile.lacking:
                        self._ready.append(pile)

    def restore(self, count: int) -> None:
        """Pass so many restored packets on to the decoder."""
        if self._restored and self._solving:
            self._decoder().take(self._restored[:count], 0, 0)
            del self._restored[:count]
            if not self._restored:
                self._drop(self._solving)
                self._solving = None

    def next_job(self, output: Output, now: float) -> Job[list[bytes]] | None:
        """Work that must follow the decoder's steps so far."""
        pause, most = _RECOUNT
        if now >= self._recounted + pause:
            self._recounted = now
            self.recount(most)
        states = self._start_solving()
        if not (states or self._loose * self._symbol_size > _LOOSE_BYTES):
            return None
        solver, pile, chores = self._solver, self._solving, self._chores()

        def work() -> list[bytes]:
            solver.tidy(output, chores)
            return solver.solve(output, pile, states) if pile and states else []

        return Job(work, self._restored.extend)

    def _start_solving(self) -> bytes:
        """The states of the packets of the next pile to solve, if there is one."""
        while self._ready and not self._solving:
            pile = self._ready.popleft()
            if self._lacking(pile.first, pile.count):
                self._solving = pile
                self._unloose(pile)
                return self._decoder().buffer.states(pile.first, pile.count)
            self._drop(pile)
        return b""

    def _chores(self) -> Chores:
        chores, self._dropped = Chores([], self._dropped), []
        if self._loose * self._symbol_size > _LOOSE_BYTES:
            for pile in self._unshelved:
                chores.keep.append((pile, pile.loose))
                pile.loose = []
            self._unshelved, self._loose = {}, 0
        return chores

    def _lacking(self, first: int, count: int) -> int:
        return count - self._decoder().buffer.states(first, count).count(DECODED)

    def _pile(self, first: int, count: int, symbol: slice) -> Pile | None:
        """Where a symbol of these packets goes, or None if they are all here."""
        decoder, last = self._decoder(), first + count - 1
        offer = decoder.offer
        if not (first and 0 < count <= self.block) or (first - 1) % self.block:
            raise WireError("bad slot, block or point")
        if last > (offer.packets if offer.final else MAX_COUNT):
            raise WireError("packet past the end")
        if offer.ring and (
            last > self.released + offer.ring or first <= decoder.newest_packet - offer.ring
        ):
            raise WireError("packet outside the spool")
        piles = self._piles.get(first, {})
        if count not in piles and not self._lacking(first, count):
            return None
        if self._loose * self._symbol_size > _MAX_LOOSE_BYTES:
            raise WireError("the disk is too slow")
        if first > decoder.buffer.delivered + 1 and self._crowded(new=not piles):
            raise WireError(NO_ROOM)
        if count not in piles:
            if len(piles) >= _PILES_A_BLOCK:
                if len((least := piles[min(piles)]).points) >= least.lacking:
                    return None  # it is about to be solved
                self._drop(least)
            piles[count] = Pile(first, count, self._lacking(first, count), symbol)
            self._piles[first] = piles
        return piles[count]

    def _crowded(self, new: bool) -> bool:
        if new and len(self._piles) >= _MAX_BLOCKS:
            return True
        return bool((shelf := self._solver.shelf) and not shelf.holds(self.symbols))

    def _unloose(self, pile: Pile) -> None:
        if pile in self._unshelved:
            del self._unshelved[pile]
            self._loose -= len(pile.loose)

    def _drop(self, pile: Pile) -> None:
        self._unloose(pile)
        self.symbols -= len(pile.points)
        if len(pile.points) > len(pile.loose):
            self._dropped.append(pile)
        pile.loose = []
        del self._piles[pile.first][pile.count]
        if not self._piles[pile.first]:
            del self._piles[pile.first]
