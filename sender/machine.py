"""The sender as a state machine, without sockets or a clock.

It moves through the phases and passes each message on. The group decides who takes part, the
scheduler when to send what, and the paths where to.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Any

from pacecast.protocol.codec import SenderCodec
from pacecast.protocol.errors import TransferError, WireError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.jobs import Job
from pacecast.protocol.machine import Address, Batch, printable, show_address
from pacecast.protocol.messages import Content, Inventory, Join, Message, Reason, Report, Status
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.events import Repairing
from pacecast.sender.live.choice import Chooser
from pacecast.sender.membership.group import Group
from pacecast.sender.membership.member import Member
from pacecast.sender.outcome import Outcome, ReceiverOutcome, counts, shares
from pacecast.sender.paths import Paths
from pacecast.sender.scheduler import Scheduler
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source, SourceError
from pacecast.sender.transmitter import Transmitter

_REVIEW_INTERVAL = 0.02
_REVIEW_OF_EACH, _GATHERING_OF_EACH = 500e-6, 40e-6
_GATHER_INTERVAL = 0.02
_LULL = 1.0  # with no news for so long, it looks around only as often as it announces
_ANNOUNCE_INTERVAL = 0.1
_LONGEST_INTERVAL = 0.25  # or receivers would take a few lost ones for silence
_WAITING_INTERVAL = 0.005
_WIDE_INTERVAL = 0.3
_ANNOUNCE_SHARE = 0.2
_CLOSE_INTERVAL = 0.01
_LINGER = 0.1
_MAX_LINGER = 2.0

NewGroup = Callable[[Source, Settings, bytes, Transmitter, EventQueue], Group]


class Phase(Enum):
    GATHERING = auto()
    """It announces, until enough receivers have joined."""
    SENDING = auto()
    """It sends slots, until each receiver has had its last word or been given up on."""
    CLOSING = auto()
    """It lingers briefly, so that all of them learn that they may go."""
    DONE = auto()


class Sender:
    """`secret` is fresh random bytes, from which the transfer id and the tokens come."""

    def __init__(
        self,
        source: Source,
        scheduler: Scheduler | Chooser,
        codec: SenderCodec,
        settings: Settings,
        secret: bytes,
        now: float,
        new_group: NewGroup = Group,
    ) -> None:
        self.phase = Phase.GATHERING
        self.events = EventQueue()
        self.deadline = now
        self.error: str | None = None
        self._source, self._chooser = source, None
        if isinstance(scheduler, Chooser):
            self._chooser, scheduler = scheduler, scheduler.first()
        self._codec, self._settings = codec, settings
        self._transmitter = Transmitter(
            int.from_bytes(secret[:4]), source, scheduler, codec, settings
        )
        self._group = new_group(source, settings, secret, self._transmitter, self.events)
        self.paths = Paths(source, settings, self._transmitter, self._group, self.events)
        self._joinable_since = self._review_at = self._reviewed = self._last_news = now
        self._announced = self._announced_widely = -math.inf
        self._announced_final = self._held = False
        self._started = self._ended = self._linger_until = math.inf
        self._farewell = Reason.ENDED
        self._feedback_bytes = 0

    @property
    def done(self) -> bool:
        return self.phase == Phase.DONE

    @property
    def transfer(self) -> int:
        return self._transmitter.transfer

    @property
    def sent_bytes(self) -> int:
        return self._transmitter.sent_bytes

    @property
    def slots(self) -> int:
        return self._scheduler.newest_slot

    @property
    def receivers(self) -> int:
        """How many rows `outcome` has to make."""
        return len(self._group.roster.members)

    @property
    def _scheduler(self) -> Scheduler:
        return self._transmitter.scheduler

    def airtime(self, size: int) -> float:
        return self._scheduler.airtime(size)

    def hold(self, held: bool) -> bool:
        """Keep the slots back, or let them go on. Returns whether anything has to wait."""
        self._held = held and not self._scheduler.spent
        return self._held

    def receive(self, datagrams: list[bytes], address: Address, now: float) -> None:
        for datagram in datagrams:
            try:
                message = self._codec.decode(datagram)
                if message.transfer != self._transmitter.transfer:
                    raise WireError("another transfer")
                self._feedback_bytes += len(datagram) + self._settings.header_bytes
                self._dispatch(message, address, now)
            except WireError as error:
                self.events.drop(str(error))

    def poll(self, now: float) -> Batch:
        """What to send now. Call it after `receive`, and at `deadline`."""
        self._attempt(partial(self._advance, now), now)
        if self.phase == Phase.CLOSING:
            self._linger(now)
        return self._transmitter.take()

    def next_job(self) -> Job[Any] | None:
        """After `poll`: coding to `run` in any thread, and then to pass to `finish`."""
        return self._scheduler.next_job() if self.phase == Phase.SENDING else None

    def finish(self, job: Job[Any], now: float) -> None:
        self._attempt(job.finish, now)

    def _attempt(self, action: Callable[[], None], now: float) -> None:
        try:
            action()
        except SourceError as error:
            self.abort(Reason.SOURCE_FAILED, str(error), now)
        except TransferError as error:
            self.abort(Reason.ABORTED, str(error), now)
        except OSError as error:
            why = f"cannot read or spool the source: {error.strerror}"
            self.abort(Reason.SOURCE_FAILED, why, now)

    def abort(self, reason: Reason, why: str, now: float) -> None:
        """Stop early, and tell the receivers."""
        if self.phase in (Phase.GATHERING, Phase.SENDING):
            self.error = why
            self._close(reason, now)

    def outcome(self, now: float) -> Outcome:
        source, scheduler = self._source, self._scheduler
        members = sorted(self._group.roster.members, key=lambda member: member.mirror.number)
        hashed = source.final and source.content != Content.PATTERN
        return Outcome(
            receivers=tuple(self._outcome_of(member, now) for member in members),
            expected=0 if scheduler.one_way else self._settings.receivers,
            beta=scheduler.beta or shares(scheduler.mode_counts),
            slots=sum(scheduler.mode_counts),
            seconds=max(0.0, min(self._ended, now) - self._started),
            packets=source.packets if source.final else None,
            size=source.size if source.final else None,
            sha256=source.digest.hex() if hashed else None,
            error=self.error,
            sent_bytes=self.sent_bytes,
            feedback_bytes=self._feedback_bytes,
            dropped=dict(self.events.dropped),
            repair=scheduler.repair,
        )

    def _outcome_of(self, member: Member, now: float) -> ReceiverOutcome:
        state, detail = member.verdict(self._source.ends_at(member.mirror.delivered))
        end = now if member.left is None else member.left
        return ReceiverOutcome(
            **counts(member.mirror) | self._scheduler.figures(member.mirror),
            lag=max(0, self._scheduler.newest_packet - member.written),
            name=printable(member.join.name),
            address=show_address(member.address),
            state=state,
            detail=detail,
            seconds=max(0.0, end - max(self._started, member.joined)),
        )

    def _dispatch(self, message: Message, address: Address, now: float) -> None:
        roster = self._group.roster
        match message:
            case Report():
                member = roster[message.token]
                if member := member or self._group.admit(
                    message, partial(self._admit, message), now
                ):
                    self._on_report(member, message, now)
            case Join():
                self._last_news = now
                self._group.invite(message, address, now)
            case Inventory() if (member := roster[message.token]) and member.reason is None:
                if not self._scheduler.take_inventory(member, message, now):
                    raise WireError("inventory not asked for")
                self._survey(member, now)
            case _:
                raise WireError("unexpected")

    def _admit(self, report: Report, number: int) -> Mirror | Reason:
        invited = self._group.roster.invited(report.token)
        assert invited
        join, scheduler = invited[0], self._scheduler
        # Each change takes time for every member, so in a crowd only some can cause one.
        if not (scheduler.blocks and join.blocks):
            self._choose(join)
        if self._scheduler.blocks and not join.blocks:
            return Reason.FULL
        return self._scheduler.admit(number)

    def _choose(self, joining: Join | None = None) -> None:
        """Change between mirrors and blocks, if that is called for."""
        roster, sending = self._group.roster, self.phase == Phase.SENDING
        if self._chooser and (
            successor := self._chooser.successor(self._scheduler, roster.active, sending, joining)
        ):
            successor.succeed(self._scheduler, roster.members)
            self._transmitter.scheduler, self._announced = successor, -math.inf
            self._group.changed, self._reviewed = True, -math.inf
            if sending:
                self._log_choice()

    def _log_choice(self) -> None:
        if self._chooser:
            self.events.emit(Repairing(repair=self._scheduler.repair, why=self._chooser.why))

    def _on_report(self, member: Member, report: Report, now: float) -> None:
        source = self._source
        if self.phase == Phase.SENDING:
            self._last_news = now
        if member.status < Status.VERIFIED and member.reason != Reason.REPLACED:
            premature = report.status == Status.VERIFIED and not source.may_end_at(report.written)
            if premature or not self._scheduler.credit(member, report, now):
                self.events.drop("impossible report")
            else:
                self._group.hear(member, report, now)
        if member.reason is None:
            self._survey(member, now)
            if source.spool and source.ends_at(report.written):
                self._transmitter.announce(member.address)  # it may not know of the end
        else:
            self._transmitter.close(member.join.receiver, member.reason, member.address)
            if report.status >= Status.VERIFIED:
                self._linger_until = now + _LINGER

    def _survey(self, member: Member, now: float) -> None:
        if first := self._scheduler.survey(member, now):
            self._transmitter.survey(member.join.receiver, first, member.address)

    def _advance(self, now: float) -> None:
        if self.phase in (Phase.CLOSING, Phase.DONE):
            return
        if now >= self._next_review():
            self._review(now)
        if self.phase in (Phase.GATHERING, Phase.SENDING):
            sending = self.phase == Phase.SENDING and not self._held
            slots = self._transmit(now) if sending else math.inf
            call = self._scheduler.call(self._transmitter, now)
            self.deadline = min(slots, call, self._next_review(), self._announce(now))

    def _next_review(self) -> float:
        """It takes time for each member, so a crowd's come seldom, whatever happens."""
        group, due = self._group, self._review_at
        if self._scheduler.blocks:
            pause = _REVIEW_OF_EACH * (members := len(group.roster.active))
            if self.phase == Phase.GATHERING:
                pause = _GATHERING_OF_EACH * max(members, self._settings.receivers)
            pause = min(pause, self._settings.timeout / 10)
            return max(self._reviewed + pause, -math.inf if group.changed else due)
        return -math.inf if group.changed else due

    def _review(self, now: float) -> None:
        group = self._group
        if group.changed or group.regathering(now):
            self._last_news = now
        self._choose()
        self._reviewed = now
        group.review(now)
        for member, reason in self._scheduler.review(group.roster.active, now):
            group.dismiss(member, reason, now)
        lull = now - self._last_news > _LULL
        self._review_at = now + (_ANNOUNCE_INTERVAL if lull else _REVIEW_INTERVAL)
        self.paths.route(now)
        if self.phase == Phase.SENDING:
            if group.finished:
                self._close(Reason.ENDED, now)
        elif not self._source.joinable:
            self._joinable_since = self._last_news = now
        elif (fitted_at := self.paths.fit(now)) > now:
            self._review_at = min(self._review_at, fitted_at)
        elif group.start(now - self._joinable_since, now):
            self.phase, self._started, self._last_news = Phase.SENDING, now, now
            before = self._scheduler
            self._choose()
            if self._scheduler is before:
                self._log_choice()
            else:
                self._scheduler.review(group.roster.active, now)

    def _transmit(self, now: float) -> float:
        source, scheduler = self._source, self._scheduler
        before = scheduler.newest_packet
        if source.spool:
            written = self._group.least_written
            written -= written % scheduler.blocks.size if scheduler.blocks else 0
            source.extend(before, written + 1, scheduler.read_ahead)
        deadline = scheduler.transmit(self._transmitter, now)
        if source.spool and before < scheduler.newest_packet == source.packets:
            return now  # more input may be waiting to be cut into packets
        return deadline

    def _announce(self, now: float) -> float:
        """Announce if it is due, and return when it next is."""
        scheduler, transmitter = self._scheduler, self._transmitter
        count = len(self._settings.destinations)
        gathering = self.phase == Phase.GATHERING
        if scheduler.waiting:  # an announcement is then what tells receivers of slots they missed
            interval = _WAITING_INTERVAL
        elif gathering and now - self._last_news <= _LULL:
            interval = min(max(_GATHER_INTERVAL * count, scheduler.spread / 8), _ANNOUNCE_INTERVAL)
        else:
            interval = _ANNOUNCE_INTERVAL
        size = transmitter.announce_length + self._settings.header_bytes
        affordable = scheduler.airtime(size * count) / _ANNOUNCE_SHARE
        interval = max(interval, affordable, min(scheduler.report_interval, _LONGEST_INTERVAL))
        if now >= self._announced + interval or self._source.final != self._announced_final:
            self._announced, self._announced_final = now, self._source.final
            # An address that gets no data may be a dead host, whose datagrams clog the socket.
            widely = gathering or now >= self._announced_widely + _WIDE_INTERVAL
            self._announced_widely = now if widely else self._announced_widely
            transmitter.announce(*(transmitter.everywhere if widely else transmitter.data_to))
        return self._announced + interval

    def _close(self, reason: Reason, now: float) -> None:
        self._group.close(reason, now)
        self.phase, self._farewell, self._ended = Phase.CLOSING, reason, now
        self._linger_until, self._announced = now + _LINGER, -math.inf

    def _linger(self, now: float) -> None:
        if now >= self._announced + _CLOSE_INTERVAL:
            self._announced = now
            self._transmitter.close(0, self._farewell, *self._transmitter.everywhere)
        if now >= min(self._linger_until, self._ended + _MAX_LINGER):
            self.phase = Phase.DONE
        self.deadline = self._announced + _CLOSE_INTERVAL
