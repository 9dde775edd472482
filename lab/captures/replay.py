"""The second pass over a capture: each receiver's buffer, rebuilt slot by slot.

Rules:
- Each slot counts once and in order, and on the slot clock only up to the last answered one.
- A receiver's word is taken only if the capture lacks a part of its history, and is counted.
- One that reports only counts is followed until block repair begins. So a crowd costs nothing.
"""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from pacecast.lab.captures.census import MAX_PEERS, Listener, Transfer
from pacecast.lab.captures.messages import Messages
from pacecast.lab.captures.slot_set import SlotSet
from pacecast.lab.captures.symbols import Symbols
from pacecast.protocol import limits
from pacecast.protocol.buffer import BufferFull, EchelonBuffer
from pacecast.protocol.erasure import symbol_size
from pacecast.protocol.field import Terms, field_of
from pacecast.protocol.messages import Clock, Data, Repair, Report

_MAX_HELD = 1024


@dataclass(eq=False)
class Replica:
    """What the capture says that one receiver holds."""

    listener: Listener
    buffer: EchelonBuffer
    missing: int
    """The slots that it acknowledged, and whose transmission is not in the capture."""
    assumed: int = 0
    """The packets that it has on its own word."""
    declined: int = 0
    """The transmissions that no receiver could have stored."""
    finished_slot: int | None = None

    def __post_init__(self) -> None:
        answered = self.listener.answered
        gaps = bool(answered) and len(answered) <= answered.last - answered.first
        self.partial = bool(self.missing) or self.listener.head_start or gaps
        self.symbols = Symbols(self.buffer)


OnSlot = Callable[[Data, Sequence[Replica]], None]


def in_order(messages: Messages, transfer: Transfer) -> Iterator[Data | Repair | Report]:
    """Each captured slot once, and reports only after the slots that came before them."""
    expected = iter(transfer.slots)
    due = next(expected, None)
    taken = SlotSet(transfer.allowance)
    held: list[tuple[int, int, Data | Repair]] = []
    arrival = count()
    for _, message in messages:
        if message.transfer != transfer.id:
            continue
        if type(message) is Report and not held:
            yield message
        elif isinstance(message, Data | Repair) and message.slot not in taken:
            taken.add(message.slot)
            heapq.heappush(held, (message.slot, next(arrival), message))
            while held and (due is None or held[0][0] <= due or len(held) > _MAX_HELD):
                slot, _, data = heapq.heappop(held)
                yield data
                while due is not None and due <= slot:
                    due = next(expected, None)
    yield from (data for _, _, data in sorted(held))


def lift_row_limit(buffer: EchelonBuffer) -> None:
    """Bound only a buffer's total, as on the slot clock a receiver keeps rows of any length."""
    buffer.max_row = limits.MAX_STORED_TERMS


def field_order(transfer: Transfer) -> int:
    return transfer.offer.field if transfer.offer else 256


def possible(terms: Terms, transfer: Transfer) -> bool:
    """Whether a receiver would accept these terms under the transfer's offer."""
    offer = transfer.offer
    if offer is None or not terms:
        return True
    past_the_end = offer.final and terms[0][0] > offer.packets
    return not past_the_end and all(coefficient < offer.field for _, coefficient in terms)


def _fits(repair: Repair, transfer: Transfer) -> bool:
    """Likewise for a repair symbol."""
    offer, blocks = transfer.offer, transfer.blocks
    if blocks and (repair.count > blocks.size or (repair.first - 1) % blocks.size):
        return False
    if offer and len(repair.symbol) != symbol_size(offer.packet_size):
        return False
    last = offer.packets if offer and offer.final else limits.MAX_COUNT
    return repair.first + repair.count - 1 <= min(last, limits.MAX_COUNT)


class Replay:
    def __init__(self, transfer: Transfer) -> None:
        self.transfer = transfer
        self.modes: Counter[int] = Counter()
        offer = transfer.offer
        self.packets = offer.packets if offer and offer.final else None
        self.listeners = transfer.receivers()
        self.replicas = [self._replica(one) for one in self.listeners if not one.tally]
        """Those of the receivers that say which slots they heard."""
        self.whole = self._replica(Listener(("", 0), transfer.slots, transfer.slots))
        """One that heard all that is in the capture."""
        self.slots = self._last_slot()
        # A buffer takes a byte for each packet by which it lags, so a claim alone may buy little.
        followed = min(MAX_PEERS, max(1, len(self.listeners)))
        self._reach = max(limits.MAX_LAG // followed, len(transfer.slots))

    def run(self, messages: Messages, on_slot: OnSlot | None = None) -> None:
        """`on_slot` sees the slots before any block repair."""
        blocks_from = self.transfer.blocks_from or limits.MAX_COUNT + 1
        shown = self._before(blocks_from) if on_slot else self.replicas
        early, late = [self.whole, *shown], [self.whole, *self.replicas]
        by_token = {r.listener.claim.token: r for r in shown if r.listener.claim}
        for message in in_order(messages, self.transfer):
            if message.slot > self.slots:
                continue
            if not isinstance(message, Report):
                self._transmit(message, early if message.slot < blocks_from else late)
                if on_slot and isinstance(message, Data) and message.slot < blocks_from:
                    on_slot(message, shown)
            elif replica := by_token.get(message.token):
                self._believe(replica, message)
        for replica in late:
            replica.symbols.settle()
            if claim := replica.listener.claim:
                self._believe(replica, claim)

    def _replica(self, listener: Listener) -> Replica:
        buffer = EchelonBuffer(field_of(field_order(self.transfer)), bounded=True)
        lift_row_limit(buffer)
        missing = len(listener.heard) - listener.heard.shared(self.transfer.slots)
        return Replica(listener, buffer, missing)

    def _before(self, slot: int) -> list[Replica]:
        """With a replica also for each receiver that turned to counts only at that slot."""
        turned = [one for one in self.listeners if one.tally and 0 < one.heard.first < slot]
        replicas = [*self.replicas, *map(self._replica, turned[:MAX_PEERS])]
        return sorted(replicas, key=lambda replica: replica.listener.number)

    def _last_slot(self) -> int:
        """On the slot clock, the slots that nobody answered were not part of the run."""
        answered = [listener.claim.slot for listener in self.listeners if listener.claim]
        if self.transfer.clock == Clock.SLOT and answered:
            return max(answered)
        return max([self.transfer.newest_slot, *answered])

    def _transmit(self, sent: Data | Repair, replicas: list[Replica]) -> None:
        if isinstance(sent, Repair):
            newest, valid = sent.first + sent.count - 1, _fits(sent, self.transfer)
        else:
            self.modes[sent.mode] += 1
            if not sent.terms:
                return
            newest, valid = sent.terms[0][0], possible(sent.terms, self.transfer)
        for replica in replicas:
            if sent.slot not in replica.listener.heard:
                continue
            buffer = replica.buffer
            if not valid or newest > buffer.delivered + self._reach:
                replica.declined += 1
                continue
            try:
                if isinstance(sent, Repair):
                    replica.symbols.add(sent)
                else:
                    buffer.add(sent.terms)
            except BufferFull:
                replica.declined += 1
            if replica.finished_slot is None and buffer.delivered == self.packets:
                replica.finished_slot = sent.slot

    def _believe(self, replica: Replica, report: Report) -> None:
        buffer = replica.buffer
        most = limits.MAX_COUNT if self.packets is None else min(self.packets, limits.MAX_COUNT)
        if replica.partial and buffer.delivered < report.delivered <= most:
            seen = buffer.seen
            buffer.learn(1, report.delivered)
            replica.assumed += buffer.seen - seen
            if buffer.delivered == self.packets:
                replica.finished_slot = replica.listener.heard.last or None
