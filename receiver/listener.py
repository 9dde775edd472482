"""Finds a transfer: which offers to answer, and what to say if none works out.

Every sender on offer is asked, and the first to answer wins. A recording or a dead sender cannot
answer, so it cannot keep a receiver from a live one.
"""

import math
from dataclasses import dataclass
from random import Random
from typing import Any

from pacecast.protocol.errors import WireError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.machine import Address, printable, show_address
from pacecast.protocol.messages import (
    Announce,
    Clock,
    Close,
    Join,
    Message,
    Reason,
    Status,
    Welcome,
)
from pacecast.protocol.signing import check_trust
from pacecast.receiver.decoder import check_offer
from pacecast.receiver.download import Download
from pacecast.receiver.events import Ignoring
from pacecast.receiver.failure import Failure
from pacecast.receiver.settings import Settings

_MAX_CANDIDATES = 16
_MAX_REFUSALS = 256
_JOINS_PER_ANNOUNCE = 8
_FAIR_TRY = 0.5  # for so long a sender must have left our requests unanswered, to be blamed
_MAX_AGE_MS = 2**32 - 1
_SERVED = "this host already got that transfer: use --again to take it once more"
_IS_ONE_WAY = "it sends one way: to take that, use --one-way here too"
_NEEDS_FEEDBACK = "it needs feedback: use --one-way at both ends, or at neither"
_JOIN_INTERVAL = 0.01


@dataclass
class _Candidate:
    offer: Announce
    address: Address
    since: float
    due: float
    joins_left: int = _JOINS_PER_ANNOUNCE


class Listener:
    def __init__(self, settings: Settings, events: EventQueue, now: float) -> None:
        self.waiting_since = now
        """The start of the wait, which a sender that is still computing its digest renews."""
        self._settings, self._events = settings, events
        self._started, self._identity = now, settings.identity
        self._candidates: dict[int, _Candidate] = {}
        self._refused_us: dict[int, None] = {}
        self.hint = ""
        """Why the last sender that was heard was of no use."""
        self._random = Random(settings.receiver)

    def hear(
        self, message: Message, address: Address, download: Download | None, now: float
    ) -> tuple[Announce, int] | None:
        """Take a message. If it lets us in, return the offer and the token.

        With a download, only a sender that can take the place of its own is looked for.
        """
        candidate, me = self._candidates.get(message.transfer), self._settings.receiver
        match message:
            case Announce() if self._wants(message, address, download, now):
                if self._settings.one_way:
                    self.hint = ""
                    return message, 0
                if message.transfer not in self._refused_us:
                    _make_room(self._candidates, _MAX_CANDIDATES)
                    since = candidate.since if candidate else now
                    due = candidate.due if candidate else now + self._wait(message)
                    self._candidates[message.transfer] = _Candidate(message, address, since, due)
            case Welcome() if candidate and message.receiver == me:
                self._candidates.clear()
                self.hint = ""
                return candidate.offer, message.token
            case Close() if candidate and message.receiver in (0, me):
                self._on_refusal(message, candidate, now)
            case _:
                raise WireError("another transfer")
        return None

    def pass_over(self, address: Address, why: str) -> None:
        """Say at once why a sender is of no use, but go on: there may be another."""
        hint = f"a sender at {show_address(address)} was heard, but {printable(why)}"
        if hint != self.hint:
            self.hint = hint
            self._events.emit(Ignoring(address=show_address(address), why=printable(why)))

    def joins(self, now: float) -> list[tuple[Join, Address]]:
        """The requests to send now."""
        me, age_ms = self._settings, min(int((now - self._started) * 1000), _MAX_AGE_MS)
        who = me.receiver, self._identity, me.socket_buffer, me.host, me.host_id, age_ms, me.again
        joins = []
        for transfer, candidate in self._candidates.items():
            if candidate.joins_left and now >= candidate.due:
                candidate.joins_left -= 1
                candidate.due = now + _JOIN_INTERVAL + 2 * self._wait(candidate.offer)
                joins.append((Join(transfer, *who, blocks=True), candidate.address))
        return joins

    @property
    def deadline(self) -> float:
        """When the next request is due."""
        return min((c.due for c in self._candidates.values() if c.joins_left), default=math.inf)

    def failure(self) -> str:
        """Why the wait may have been in vain."""
        seconds = self._settings.wait
        if self._candidates:
            address = next(reversed(self._candidates.values())).address
            who = f"the sender at {show_address(address)}"
            return f"{who} did not let us join in {seconds:g} s: {_blocked(address)}"
        if self.hint:
            return f"no usable sender in {seconds:g} s: {self.hint}"
        return (
            f"no sender was heard in {seconds:g} s. Check that `pacecast send` sends to "
            f"{self._settings.where}, that both ends use the right --interface, and that no "
            "firewall blocks that UDP port"
        )

    def _wait(self, offer: Announce) -> float:
        """A crowd must not ask all at once."""
        return self._random.random() * offer.blocks.spread_ms / 1000 if offer.blocks else 0.0

    def _on_refusal(self, close: Close, candidate: _Candidate, now: float) -> None:
        me, address = self._settings, candidate.address
        if close.reason == Reason.ALREADY_SERVED and me.again:
            self._identity = me.receiver  # release 0.1 knows no `again`, but serves a stranger
            return
        del self._candidates[close.transfer]
        _make_room(self._refused_us, _MAX_REFUSALS)
        self._refused_us[close.transfer] = None
        if close.reason == Reason.ALREADY_SERVED:
            self.pass_over(address, _SERVED)
        elif close.receiver or now - candidate.since < _FAIR_TRY:
            self.pass_over(address, "it ended before this receiver could join: send it again")
        else:
            self.pass_over(address, f"it ended, and did not let us join: {_blocked(address)}")

    def _wants(
        self, offer: Announce, address: Address, download: Download | None, now: float
    ) -> bool:
        hashing = offer.content.sized and not offer.final
        if now < self._settings.skipped.get(offer.transfer, now):
            return False
        if offer.transfer in self._settings.completed and not self._settings.again:
            self.pass_over(address, _SERVED)
            return False
        try:
            check_offer(offer)
            check_trust(offer, self._settings.trusted)
        except WireError as error:
            self.pass_over(address, str(error))
            raise
        if (offer.clock == Clock.ONE_WAY) != self._settings.one_way:
            self.pass_over(address, _NEEDS_FEEDBACK if self._settings.one_way else _IS_ONE_WAY)
            return False
        named = self._settings.name in (None, offer.name)
        if download:
            if self._succeeds(offer, address, download, now):
                return True
            # A one-way sender will not wait until we have given up on the last.
            beginning = offer.one_way and not (offer.slot or hashing)
            if beginning and named and self._settings.standing and download.taking:
                raise Failure(Status.CUT_OFF, "the sender fell silent, and another has begun")
            return False
        if offer.clock == Clock.SLOT and not self._settings.number:
            self.pass_over(address, "it runs an experiment, which needs a --number here")
            return False
        if not named:
            self.pass_over(address, f"it offers {printable(offer.name)}")
            return False
        if hashing:
            self.waiting_since = now
        return not hashing

    def _succeeds(self, offer: Announce, address: Address, download: Download, now: float) -> bool:
        """Whether an offer can take the place of a download's own."""
        own = download.offer
        if download.is_refitted(offer):
            return True
        alike = (offer.clock == Clock.SLOT) == (own.clock == Clock.SLOT)
        if not (own.content.sized and offer.content == own.content and alike):
            return False
        if not offer.final:  # the size of a tree is not known yet
            if offer.name == own.name and offer.size in (0, own.size):
                self.waiting_since = now
            return False
        if (own.size, own.digest) != (offer.size, offer.digest):
            return False
        if download.fits(offer) or download.can_reopen:
            return True
        excess = offer.packet_size - own.packet_size
        cure = "give it the same --mtu, --field, --receivers, --repair and key"
        if excess > 0 and offer.field == own.field:  # the last one may have fitted its packets
            cure = f"start it with an --mtu that is {excess} bytes less than it has now"
        self.pass_over(
            address,
            f"it has another packet size or field than before ({offer.packet_size} bytes, not "
            f"{own.packet_size}): {cure}",
        )
        return False


def _blocked(sender: Address) -> str:
    return (
        "a firewall probably blocks unicast UDP between this host and it, most likely "
        f"port {sender[1]} on the sender"
    )


def _make_room(table: dict[int, Any], limit: int) -> None:
    if len(table) >= limit:
        del table[next(iter(table))]
