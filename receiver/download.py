"""One transfer, from its data to a verified output. It sends nothing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from pacecast.protocol import limits, wire
from pacecast.protocol.errors import WireError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Announce, Call, Erased, Reason
from pacecast.receiver.decoder import Decoder, check_blocks
from pacecast.receiver.delivery import TAKING, Delivery, Phase
from pacecast.receiver.failure import Failure, dismissed
from pacecast.receiver.outputs.output import Output
from pacecast.receiver.writer import Writer

OpenOutput = Callable[[Announce], Output]


class Download:
    """On a real network, where slots come in any order. `experiment.py` has the other kind."""

    lockstep = False

    def __init__(self, offer: Announce, open_output: OpenOutput, events: EventQueue) -> None:
        new_decoder = partial(Decoder, lockstep=self.lockstep)
        self.delivery = Delivery(offer, new_decoder, Writer(offer, open_output), events)
        self._events = events
        self._closed: Reason | None = None
        self.follow(offer)

    @property
    def decoder(self) -> Decoder:
        return self.delivery.decoder

    @property
    def offer(self) -> Announce:
        return self.decoder.offer

    @property
    def seen(self) -> int:
        """How many packets it holds, decoded or not."""
        symbols = repairs.symbols if (repairs := self.delivery.repairs) else 0
        seen = self.decoder.buffer.seen + symbols
        return min(seen, self.offer.packets) if self.offer.final else seen

    @property
    def preparing(self) -> bool:
        return self.delivery.phase in (Phase.OPENING, Phase.RECOVERING)

    @property
    def taking(self) -> bool:
        """Whether slots are being decoded and recorded."""
        return self.delivery.phase in TAKING and not self.decoder.complete

    @property
    def hopeless(self) -> str:
        """Why waiting will not help, if the sender cannot know of it."""
        return ""

    @property
    def can_reopen(self) -> bool:
        """Whether the output could be opened anew, for the same content in other packets."""
        if self.lockstep or self.decoder.complete:
            return False
        at_offsets = self.offer.content.sized and not self.delivery.writer.output.piped
        return at_offsets or not self.decoder.buffer.seen

    def fits(self, offer: Announce) -> bool:
        """Whether the packets of another offer of this content are the same."""
        return (offer.packet_size, offer.field) == (self.offer.packet_size, self.offer.field)

    def is_refitted(self, offer: Announce) -> bool:
        """Whether this is our sender's new offer, in packets that fit a narrower path."""
        own = self.offer
        same = (offer.content, offer.name) == (own.content, own.name)
        same &= offer.digest == own.digest or not own.final  # a stream may have ended meanwhile
        smaller = offer.packet_size < own.packet_size and offer.replaces(own)
        return same and smaller and self.can_reopen and not self.decoder.heard

    def on_data(self, items: list[bytes], head: int, tail: int) -> None:
        """Take any number of Data bodies, each between `head` and `tail` other bytes."""
        if self.taking and not self.delivery.full:
            for refusal in self.decoder.take(items, head, tail):
                self._events.drop(refusal)
        elif self.taking:  # to the sender it is as if the link had lost them
            self._events.drop("the disk is too slow", len(items))
            with suppress(WireError):
                self._reach(*wire.unpack_data(items[-1][head:])[:2])

    def on_repairs(self, items: list[bytes], head: int, tail: int) -> None:
        """Likewise for Repair bodies."""
        if self.taking and (repairs := self.delivery.repairs):
            for refusal in repairs.take(items, head, tail):
                self._events.drop(refusal)

    def follow(self, offer: Announce) -> None:
        """Be ready for block repair, if the sender uses it."""
        blocks = None if self.lockstep else offer.blocks
        if blocks:
            check_blocks(blocks, self.offer.packet_size)
        self.delivery.use_blocks(blocks.size if blocks else 0)

    def restart(self, offer: Announce) -> None:
        """Go on with another sender, of the same packets."""
        self._closed = None
        self.decoder.restart()
        self.follow(offer)

    def on_announce(self, announce: Announce) -> None:
        self.follow(announce)
        if self.taking:
            self._reach(announce.slot, announce.lookback)
        if announce.final and not self.offer.final:
            if (announce.content, announce.name) != (self.offer.content, self.offer.name):
                raise WireError("the end of another stream")
            if announce.packets < self.decoder.newest_packet:
                raise WireError("the stream ends before packets that it had")
            self._end(announce.size, announce.packets, announce.digest)

    def on_call(self, call: Call) -> None:
        if self.taking:
            self._reach(call.slot, limits.PACER_LOOKBACK)

    def on_erased(self, erased: Erased) -> None:
        raise WireError("unexpected")

    def on_close(self, reason: Reason) -> None:
        self._closed = self._closed or reason
        self.check_end()

    def check_end(self) -> None:
        """Raise Failure if no more will come, and what has come is too little."""
        if self._closed is not None and not (self.decoder.complete or self._restoring()):
            raise self._dismissed(self._closed)

    def is_receipt(self, reason: Reason) -> bool:
        """Whether a Close means that the sender has our last word."""
        return True

    def _restoring(self) -> bool:
        """Whether the repair symbols that are here will yet give more packets."""
        if repairs := self.delivery.repairs:
            repairs.recount()
        return bool(repairs and repairs.busy)

    def _dismissed(self, reason: Reason) -> Failure:
        return dismissed(reason)

    def _reach(self, slot: int, lookback: int) -> None:
        self.decoder.reach(slot, lookback)

    def _end(self, size: int, packets: int, digest: bytes) -> None:
        self.decoder.end(replace(self.offer, final=True, size=size, packets=packets, digest=digest))
