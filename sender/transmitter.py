"""Turns all that a sender says into datagrams, and counts their bytes."""

from collections.abc import Sequence
from dataclasses import replace

from pacecast.protocol import wire
from pacecast.protocol.codec import SenderCodec
from pacecast.protocol.errors import TransferError
from pacecast.protocol.machine import Address, Batch
from pacecast.protocol.messages import Announce, Call, Close, Message, Reason, Survey, Welcome
from pacecast.protocol.trains import Train, pack_trains
from pacecast.sender.scheduler import Scheduler
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source


class Transmitter:
    def __init__(
        self,
        transfer: int,
        source: Source,
        scheduler: Scheduler,
        codec: SenderCodec,
        settings: Settings,
    ) -> None:
        self.sent_bytes = 0
        self.data_to = list(settings.destinations)
        self.transfer = transfer
        self.announce_length = 0
        """That of the longest datagram without padding so far, which a probe must exceed."""
        self._length = 0
        self.scheduler, self._source = scheduler, source
        self._measured: tuple[bool, bool] | None = None
        self._sample_to: list[Address] = []
        self._silent: list[Address] = []
        self._codec, self._settings = codec, settings
        self._outbox: Batch = []
        self._kind, self._turn = wire.DATA, 0
        self._bodies: list[bytes] = []

    @property
    def everywhere(self) -> list[Address]:
        return list(dict.fromkeys([*self._settings.destinations, *self.data_to, *self._silent]))

    @property
    def report_interval(self) -> float:
        """For how long a receiver may well say nothing."""
        blocks = self.scheduler.blocks
        return blocks.interval_ms / 1000 if blocks else self.scheduler.report_interval

    def route(self, data_to: list[Address], silent: list[Address]) -> None:
        self._flush()
        self.data_to, self._silent = data_to, silent

    def sample(self, addresses: list[Address]) -> None:
        """Send these a copy of the next Data, to learn whether it gets through by now."""
        self._sample_to = addresses

    def emit(self, trains: list[Train], floor: int, mode: int) -> int:
        field = self.scheduler.flight.field
        try:
            bodies = pack_trains(trains, floor, mode, field, self._source.places)
        except EOFError:
            raise TransferError("the source got shorter while it was sent: send it again") from None
        return self._add_slots(wire.DATA, bodies)

    def emit_repairs(self, bodies: list[bytes]) -> int:
        return self._add_slots(wire.REPAIR, bodies)

    def call(self, slot: int, pacers: list[int], others: list[int]) -> None:
        self._send(Call(self.transfer, slot, tuple(pacers), tuple(others)), *self.data_to)

    def _add_slots(self, kind: int, bodies: list[bytes]) -> int:
        if kind != self._kind:
            self._flush()
        self._kind = kind
        self._bodies += bodies
        around = self._codec.overhead + self._settings.header_bytes
        size = (sum(map(len, bodies)) + len(bodies) * around) * len(self.data_to)
        self.sent_bytes += size
        return size

    def announce(self, *addresses: Address, length: int = 0) -> None:
        """With `length`, the datagram is padded to so many bytes."""
        source, scheduler = self._source, self.scheduler
        offer = Announce(
            transfer=self.transfer,
            clock=scheduler.clock,
            content=source.content,
            field=scheduler.flight.field.order,
            final=source.final,
            packet_size=source.packet_size,
            report_ms=round(scheduler.report_interval * 1000),
            slot=scheduler.newest_slot,
            lookback=scheduler.lookback,
            size=source.size,
            packets=source.packets,
            spool=source.spool,
            digest=source.digest,
            name=source.name,
            manifest_size=source.manifest_size,
            attributes=source.attributes,
            blocks=scheduler.blocks,
            one_way=scheduler.one_way,
        )
        if signer := self._settings.signer:
            offer = signer.signed(offer)
        if self._measured != (options := (source.final, bool(offer.blocks))):
            self._measured, self._length = options, len(self._codec.encode(offer))
            self.announce_length = max(self.announce_length, self._length)
        if length > self._length:
            offer = replace(offer, padding=length - self._length)
        self._send(offer, *addresses)

    def welcome(self, receiver: int, token: int, address: Address) -> None:
        self._send(Welcome(self.transfer, receiver, token), address)

    def survey(self, receiver: int, first: int, address: Address) -> None:
        self._send(Survey(self.transfer, receiver, first), address)

    def close(self, receiver: int, reason: Reason, *addresses: Address) -> None:
        self._send(Close(self.transfer, receiver, reason), *addresses)

    def take(self) -> Batch:
        self._flush()
        outbox, self._outbox = self._outbox, []
        return outbox

    def _send(self, message: Message, *addresses: Address) -> None:
        self._flush()  # an announcement of a slot must not overtake it
        self._post(self._codec.encode(message), addresses)

    def _post(self, datagram: bytes, addresses: Sequence[Address]) -> None:
        self._outbox += [(address, [datagram]) for address in addresses]
        size = (len(datagram) + self._settings.header_bytes) * len(addresses)
        self.sent_bytes += size
        self.scheduler.charge(size)

    def _flush(self) -> None:
        if self._bodies:
            datagrams = self._codec.encode_data(self._kind, self.transfer, self._bodies)
            self._bodies = []
            # A queue that overflows drops the last copies, so each address is first in turn.
            self._turn = turn = (self._turn + 1) % (len(self.data_to) or 1)
            self._outbox += [(to, datagrams) for to in self.data_to[turn:] + self.data_to[:turn]]
            if self._sample_to:
                self._post(datagrams[0], self._sample_to)
                self._sample_to = []
