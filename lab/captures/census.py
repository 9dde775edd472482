"""The first pass over a capture: its transfers, their receivers, and who heard which slot.

Rules:
- A receiver is its token, and heard the slots that its reports acknowledge. That holds wherever
  the capture was taken, and however many hops and repeats it shows.
- With block repair its reports have counts instead, so which slots it heard is not known.
- Only in a transfer without any report does each destination of data count as a receiver.
- It keeps a few bits for each slot and receiver, and no payload.
"""

from dataclasses import dataclass, field

from pacecast.lab.captures.messages import MAX_TRANSFERS, Messages, Sealed
from pacecast.lab.captures.reader import Packet
from pacecast.lab.captures.slot_set import Allowance, SlotSet
from pacecast.protocol.limits import MAX_ADMISSIONS, MAX_RECEIVERS
from pacecast.protocol.machine import Address
from pacecast.protocol.messages import (
    Announce,
    Blocks,
    Call,
    Clock,
    Close,
    Data,
    Erased,
    Join,
    Message,
    Reason,
    Repair,
    Report,
    Welcome,
)

MAX_PEERS = 2 * MAX_RECEIVERS
"""The receivers or destinations whose slots are followed one by one."""
_REFUSALS = (Reason.FULL, Reason.TOO_LATE, Reason.WRONG_NUMBER)


@dataclass(eq=False)
class Listener:
    """A receiver, as far as the capture shows it."""

    address: Address
    heard: SlotSet
    answered: SlotSet
    claim: Report | None = None
    """Its newest report."""
    head_start: bool = False
    """Whether it ever claimed more than the slots that it had acknowledged in the capture."""
    tally: Report | None = None
    """Its newest report with holdings."""
    joined: int = 0
    """How many slots were sent before it listened."""
    number: int = 0
    name: bytes = b""

    def take(self, report: Report) -> None:
        if report.span:
            self.heard.add_bitmap(report.slot, report.span, report.heard)
            self.answered.add_bitmap(report.slot, report.span, (1 << report.span) - 1)
        self.head_start |= report.seen > len(self.heard)
        if report.holdings and (self.tally is None or _age(report) >= _age(self.tally)):
            self.tally = report
        if self.claim is None or _age(report) > _age(self.claim):
            self.claim = report


def _age(report: Report) -> tuple[int, ...]:
    return report.slot, report.seen, report.status if report.status > 1 else -report.status


@dataclass(eq=False)
class Transfer:
    id: int
    allowance: Allowance
    slots: SlotSet
    """The slots whose transmission is in the capture."""
    newest_slot: int = 0
    offer: Announce | None = None
    blocks: Blocks | None = None
    """The newest such option, as the block size can change until the first slot."""
    symbols: int = 0
    """How many of the slots are repair symbols."""
    sender: Address | None = None
    datagrams: int = 0
    opened: int = 0
    sealed: bool = False
    crowded: bool = False
    """Whether any receiver is left out."""
    listeners: dict[int, Listener] = field(default_factory=dict)
    arrived: dict[Address, SlotSet] = field(default_factory=dict)
    erased: dict[Address, SlotSet] = field(default_factory=dict)
    _announced: str | None = None  # the kind of repair in the newest Announce
    _began: dict[str, int] = field(default_factory=dict)  # the first slot of each kind
    _more_destinations: bool = False
    _names: dict[int, bytes] = field(default_factory=dict)
    _ids: dict[int, int] = field(default_factory=dict)
    _refused: set[int] = field(default_factory=set)

    @property
    def clock(self) -> Clock:
        if self.offer:
            return self.offer.clock
        return Clock.SLOT if self.erased else Clock.WALL

    @property
    def repair(self) -> str:
        """mirrors, blocks or one-way, or mixed if slots were sent with both of the first two."""
        if self.clock == Clock.ONE_WAY:
            return "one-way"
        if len(self._began) > 1:
            return "mixed"
        counts = any(listener.tally for listener in self.listeners.values())
        return next(iter(self._began), self._announced or ("blocks" if counts else "mirrors"))

    @property
    def blocks_from(self) -> int | None:
        """The first slot of block repair, if there was any."""
        if self.repair == "mixed" and self._began["mirrors"] < self._began["blocks"]:
            return self._began["blocks"]
        return None if self.repair == "mirrors" else self.slots.first

    def take(self, packet: Packet, message: Message) -> None:
        self.opened += 1
        match message:
            case Report():
                self._take_report(packet, message)
            case Data():
                kind = "mirrors" if len(message.terms) > 1 else self._announced
                self._take_slot(packet, message.slot, kind)
            case Repair():
                self.symbols += message.slot not in self.slots
                self._take_slot(packet, message.slot, "blocks")
            case Call():
                self.newest_slot = max(self.newest_slot, message.slot)
            case Erased():
                self._note(self.erased, packet.destination, message.slot)
            case Announce():
                self.sender = self.sender or packet.source
                self.newest_slot = max(self.newest_slot, message.slot)
                self.blocks = message.blocks or self.blocks
                self._announced = "blocks" if message.blocks else "mirrors"
                if self.offer is None or not self.offer.final:
                    self.offer = message
            case Join() if len(self._names) < MAX_ADMISSIONS:
                self._names[message.receiver] = message.name
            case Welcome() if len(self._ids) < MAX_ADMISSIONS:
                self._ids[message.token] = message.receiver
            case Close() if message.reason in _REFUSALS and len(self._refused) < MAX_ADMISSIONS:
                self._refused.add(message.receiver)

    def receivers(self) -> list[Listener]:
        """In an experiment's order, or else in the order in which they appear."""
        found, followed, mirrors = [], 0, self.repair == "mirrors"
        for token, listener in self.listeners.items():
            if self._ids.get(token) in self._refused or not listener.claim:
                continue
            if mirrors:  # the sender changed its mind before the first slot
                listener.tally = None
            followed += not listener.tally
            if listener.tally or followed <= MAX_PEERS:
                listener.name = self._names.get(self._ids.get(token, -1), b"")
                listener.number = listener.claim.number if self.clock == Clock.SLOT else 0
                found.append(listener)
        self.crowded |= followed > MAX_PEERS
        if not self.listeners:
            self.crowded = self._more_destinations
            found = [Listener(address, slots, slots) for address, slots in self.arrived.items()]
        for place, listener in enumerate(found, 1):
            listener.number = listener.number or place
        return sorted(found, key=lambda listener: listener.number)

    def _take_report(self, packet: Packet, report: Report) -> None:
        if report.token not in self.listeners:
            if len(self.listeners) >= MAX_ADMISSIONS:
                self.crowded = True
                return
            sets = SlotSet(self.allowance), SlotSet(self.allowance)
            new = report.holdings.heard == 0 if report.holdings else report.seen == 0
            joined = self.newest_slot if new else 0
            self.listeners[report.token] = Listener(packet.source, *sets, joined=joined)
        self.listeners[report.token].take(report)

    def _take_slot(self, packet: Packet, slot: int, kind: str | None) -> None:
        if kind and slot not in self.slots:
            self._began[kind] = min(slot, self._began.get(kind, slot))
        self.slots.add(slot)
        self.sender = self.sender or packet.source
        self._note(self.arrived, packet.destination, slot)

    def _note(self, table: dict[Address, SlotSet], address: Address, slot: int) -> None:
        self.newest_slot = max(self.newest_slot, slot)
        if address not in table:
            if len(table) >= MAX_PEERS:
                self._more_destinations = True
                return
            table[address] = SlotSet(self.allowance)
        if slot:
            table[address].add(slot)


def take_census(messages: Messages) -> tuple[list[Transfer], int]:
    """The transfers in the order in which they begin, and the datagrams of any past the limit."""
    transfers: dict[int, Transfer] = {}
    allowance = Allowance(messages.reader.name)
    left_out = 0
    for packet, message in messages:
        transfer = transfers.get(message.transfer)
        if transfer is None:
            if len(transfers) >= MAX_TRANSFERS:
                left_out += 1
                continue
            transfer = Transfer(message.transfer, allowance, SlotSet(allowance))
            transfers[message.transfer] = transfer
        transfer.datagrams += 1
        if isinstance(message, Sealed):
            transfer.sealed = True
        else:
            transfer.take(packet, message)
    return list(transfers.values()), left_out
