"""Takes batches of Data: checks each slot, eliminates its coefficients, and notes its ACK.

What is not kept is not acknowledged. The payloads are left to `writer.py`, as steps.
"""

from pacecast.core import twin
from pacecast.protocol import limits, wire
from pacecast.protocol.buffer import BufferFull, EchelonBuffer
from pacecast.protocol.errors import WireError
from pacecast.protocol.field import Terms, field_of
from pacecast.protocol.messages import Announce, Blocks, Clock, Content
from pacecast.protocol.steps import StepLog
from pacecast.protocol.trains import plain_packet, shifted

_MASK = (1 << limits.MAX_LOOKBACK) - 1


def check_offer(offer: Announce) -> None:
    """Raise WireError if an offer is inconsistent or past our limits."""
    if not limits.MIN_PACKET_SIZE <= offer.packet_size <= limits.MAX_PACKET_SIZE:
        raise WireError("its packet size is past the limits")
    if offer.clock == Clock.ONE_WAY and not (offer.blocks and offer.one_way):
        raise WireError("it does not say how it repairs")
    if offer.blocks:
        check_blocks(offer.blocks, offer.packet_size)
    if offer.content == Content.PATTERN and offer.clock != Clock.SLOT:
        raise WireError("it offers no content")
    if offer.content == Content.STREAM:
        if not 1 <= offer.spool <= limits.MAX_LAG:
            raise WireError("its spool is past the limit")
    elif offer.packets > limits.MAX_FILE_PACKETS:
        raise WireError("its size is past the limit")
    elif offer.packets != -(-offer.size // offer.packet_size):
        raise WireError("its size and its number of packets disagree")
    if offer.content == Content.TREE and offer.final:
        if offer.clock == Clock.SLOT or not 0 < offer.manifest_size <= offer.size:
            raise WireError("its tree has no list of files")
        if offer.manifest_size > limits.MAX_MANIFEST:
            raise WireError(
                f"its list of files is over the limit of {limits.MAX_MANIFEST >> 20} MiB"
            )


def check_blocks(blocks: Blocks, packet_size: int) -> None:
    if not 0 < blocks.size <= min(limits.MAX_BLOCK, limits.MAX_BLOCK_BYTES // packet_size):
        raise WireError("its blocks are past the limits")


@twin
class Decoder:
    """With `lockstep` it takes only the slot after its newest, and keeps rows of any length."""

    def __init__(self, offer: Announce, lockstep: bool = False) -> None:
        self.offer = offer
        self.buffer = EchelonBuffer(field_of(offer.field), bounded=not lockstep)
        self.newest_packet = 0
        self.newest_slot = 0
        self.heard = 0
        """How many slots were heard in all."""
        self._steps = self.buffer._steps = StepLog(offer.packet_size)
        self._lockstep = lockstep
        self._released = 0
        self._floor = 0  # the sender wants no report on this slot or older ones
        self._acks = 0  # bit i: slot newest_slot - i was heard

    @property
    def complete(self) -> bool:
        """Whether every packet has been delivered."""
        return self.offer.final and self.buffer.delivered == self.offer.packets

    @property
    def pending(self) -> int:
        """The bytes of the steps that have not been taken."""
        return self._steps.size

    def take(self, items: list[bytes], head: int, tail: int) -> list[str]:
        """Take Data bodies, each between `head` and `tail` other bytes. Returns why any failed."""
        refusals: list[str] = []
        for slot, floor, terms, payloads in self._trains(items, head, tail, refusals):
            at = 0
            while at < len(payloads) and not self.complete:
                count = 1
                try:
                    if not self._lockstep or slot == self.newest_slot + 1:
                        count = self._add(shifted(terms, at), payloads, at)
                        self._hear(slot + at, count, floor)
                except WireError as error:
                    refusals.append(str(error))
                at += count
        return refusals

    def take_steps(self) -> memoryview:
        return self._steps.take()

    def release(self, count: int) -> None:
        """Note that the output has had that many packets, whose places in a ring are now free."""
        self._released = count

    def end(self, offer: Announce) -> None:
        """Replace an offer that had no end with the same one, final."""
        self.offer = offer

    def reach(self, slot: int, lookback: int) -> None:
        """Note that slots up to this one have been sent. The gaps are NACKs."""
        gap = slot - self.newest_slot
        if gap >= 0:
            self._acks = self._acks << gap & _MASK if gap < limits.MAX_LOOKBACK else 0
            self.newest_slot, self._floor = slot, max(0, slot - lookback)

    def miss(self) -> None:
        """Note that the next slot was erased."""
        self.reach(self.newest_slot + 1, self.newest_slot + 1 - self._floor)

    def restart(self) -> None:
        """Another sender counts its slots anew."""
        self.newest_slot = self._floor = self._acks = 0

    def acks(self, limit: int) -> tuple[int, int]:
        """How many slots to report, at most `limit`, and their bits."""
        span = min(self.newest_slot - self._floor, limit, limits.MAX_LOOKBACK)
        return span, self._acks & (1 << span) - 1

    def _trains(
        self, items: list[bytes], head: int, tail: int, refusals: list[str]
    ) -> list[tuple[int, int, Terms, list[bytes]]]:
        """The first slot, the floor, the first terms and the payloads of each train."""
        trains: list[tuple[int, int, Terms, list[bytes]]] = []
        expected = None
        for item in items:
            try:
                slot, lookback, _, terms, payload = wire.unpack_data(item[head : len(item) - tail])
                if len(payload) > self.offer.packet_size:
                    raise WireError("payload too long")
            except WireError as error:
                refusals.append(str(error))
                continue
            packet, floor = plain_packet(terms), slot - lookback
            if expected == (slot, floor, packet):
                trains[-1][3].append(payload)
            else:
                trains.append((slot, floor, terms, [payload]))
            expected = (slot + 1, floor, packet + 1) if packet and not self._lockstep else None
        return trains

    def _add(self, terms: Terms, payloads: list[bytes], at: int) -> int:
        """Store one slot of a train, and with it any that follow and need no elimination."""
        if not terms:
            return 1
        newest, count = terms[0][0], 0
        room = self._last_allowed(newest, terms[-1][0]) + 1 - newest
        if plain_packet(terms):
            count = self.buffer.untouched(newest, min(room, len(payloads) - at))
        if count:
            self.buffer.learn(newest, newest + count - 1)
            self._steps.plain(newest, payloads[at : at + count])
        else:
            self._eliminate(terms, payloads[at])
            count = 1
        self.newest_packet = max(self.newest_packet, newest + count - 1)
        return count

    def _last_allowed(self, newest: int, oldest: int) -> int:
        """The newest packet that can be stored, which must not be before `newest`."""
        last, ring = self.offer.packets if self.offer.final else limits.MAX_COUNT, self.offer.ring
        if newest > last:
            raise WireError("packet past the end")
        if not ring:
            return last
        # Nothing may overwrite, or rely on, a packet that is out of the ring.
        if newest > self._released + ring or oldest <= max(newest, self.newest_packet) - ring:
            raise WireError("packet outside the spool")
        return min(last, self._released + ring)

    def _eliminate(self, terms: Terms, payload: bytes) -> None:
        field = self.offer.field
        if field < 256 and any(coefficient >= field for _, coefficient in terms):
            raise WireError("coefficient outside the field")
        try:
            self.buffer.add(terms, payload)
        except BufferFull:
            raise WireError("no room for more coded rows") from None

    def _hear(self, first: int, count: int, floor: int) -> None:
        last = first + count - 1
        if last > self.newest_slot:
            self.reach(last, last - floor)
        if (age := self.newest_slot - last) < limits.MAX_LOOKBACK:
            bits = (1 << count) - 1 << age & _MASK
            self.heard += (bits ^ bits & self._acks).bit_count()
            self._acks |= bits
