"""The receivers of a transfer: letting them in, hearing them out and giving up on them."""

import math
from collections.abc import Callable, Sequence

from pacecast.protocol import limits
from pacecast.protocol.errors import TransferError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.machine import Address, show_address
from pacecast.protocol.messages import Join, Reason, Report, Status
from pacecast.sender import events as logged
from pacecast.sender.coding.mirror import Mirror
from pacecast.sender.membership.member import Member
from pacecast.sender.membership.roster import Roster
from pacecast.sender.membership.timeouts import holdups, overdue
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source
from pacecast.sender.transmitter import Transmitter

_SILENCE = 0.5
_UNICAST_SILENCE = 2.0
_OPENING = 0.1  # time for the last to join to open its output, and not miss the start
_REJOINING = 10.0
_FEW = 16
_MOST_SOUGHT = 256


class Group:
    """Receivers may come, go and be restarted at any time. An experiment narrows that."""

    def __init__(
        self,
        source: Source,
        settings: Settings,
        secret: bytes,
        transmitter: Transmitter,
        events: EventQueue,
    ) -> None:
        self.roster = Roster(secret)
        self.changed = False
        """Whether a member has come, gone or started to listen since the last `review`."""
        self._source, self._settings = source, settings
        self._transmitter, self._events = transmitter, events
        self._started = self._heard_join = False
        self._closed: Reason | None = None
        self._returning: dict[tuple[int, str], Member] = {}  # yet to come back after a `restart`
        self._return_by = 0.0
        self._least_written = 0

    def invite(self, join: Join, address: Address, now: float) -> None:
        self._heard_join = True
        if self._closed:
            self._transmitter.close(join.receiver, self._closed, address)
        elif self.roster.has_served(join, address, now):
            self._transmitter.close(join.receiver, Reason.ALREADY_SERVED, address)
        else:
            self._transmitter.welcome(join.receiver, self.roster.invite(join, address), address)

    def admit(
        self, report: Report, new_mirror: Callable[[int], Mirror | Reason], now: float
    ) -> Member | None:
        """The member that a report with a new token makes, if any."""
        roster = self.roster
        if (invited := roster.invited(report.token)) is None:
            self._events.drop("unknown token")
            return None
        crowded = len(roster.active) >= limits.MAX_CROWD or roster.admitted >= limits.MAX_ADMISSIONS
        refusal = self._closed or (Reason.FULL if crowded else None)
        answer = refusal or new_mirror(report.number)
        if isinstance(answer, Reason):
            join, address = invited
            why = answer.name
            if answer == Reason.FULL and self._transmitter.scheduler.blocks and not join.blocks:
                why = "it has no block repair, and there are too many for mirrors: upgrade it"
            self._events.emit(logged.Refused(address=show_address(address), why=why))
            self._transmitter.close(join.receiver, answer, address)
            return None
        member = roster.admit(report.token, answer, now)
        self._least_written = 0
        self._returning.pop(member.identity, None)
        self._events.emit(logged.Joined(**member.label))
        self.changed = True
        return member

    def hear(self, member: Member, report: Report, now: float) -> None:
        if report.group_silent and not member.group_silent:
            self._events.emit(logged.UsingUnicast(**member.label))
        status, was_silent = member.status, now - member.last_report > self._silence
        member.hear(report, now)
        self.changed |= was_silent or member.status != status
        if report.status == Status.INTERRUPTED and self._may_withdraw():
            self.dismiss(member, Reason.REPLACED, now)
        elif report.status == Status.VERIFIED or (
            report.status > Status.VERIFIED and member.reason is None
        ):
            self.dismiss(member, Reason.CONFIRMED, now)

    def dismiss(self, member: Member, reason: Reason, now: float) -> None:
        if member.reason is None or reason != Reason.REPLACED:  # it may be its own successor
            self._transmitter.close(member.join.receiver, reason, member.address)
        self.roster.dismiss(member, reason, now)
        self.changed = True
        if reason == Reason.REPLACED:
            self._events.emit(logged.Replaced(**member.label))
        elif member.status == Status.VERIFIED:
            self._events.emit(logged.Verified(**member.label))
        elif not self._closed:
            why = member.verdict(self._source.ends_at(member.mirror.delivered))[1]
            self._events.emit(logged.Lost(**member.label, why=why))

    def review(self, now: float) -> None:
        """Give up on those who have been restarted, or are overdue."""
        for member in self.roster.superseded(silent_since=now - self._silence):
            self.dismiss(member, Reason.REPLACED, now)
        self._least_written = min([member.written for member in self.roster.active], default=0)
        # In a crowd, one may seem to lag only because it has not been asked lately.
        fresh = now - _SILENCE if self._transmitter.scheduler.blocks else -math.inf
        waited_for = holdups(self.roster.active, self._source, fresh)
        for member in list(self.roster.active):
            if member not in waited_for:
                member.excuse(now)
            if reason := overdue(member, waited_for.get(member), self._settings, now):
                self.dismiss(member, reason, now)
        self.changed = False

    @property
    def least_written(self) -> int:
        """Of a crowd, as of the last review."""
        if len(active := self.roster.active) > _FEW and self._transmitter.scheduler.blocks:
            return self._least_written
        return min([member.written for member in active], default=0)

    def start(self, waited: float, now: float) -> bool:
        """Start if enough have come, or raise TransferError if too few have after the wait."""
        present, expected = self.roster.present, self._settings.receivers
        if self.regathering(now):
            return False
        if present < expected:
            # One that has failed may be started again, but nobody is left to wait with it.
            answered = sum(member.reason == Reason.CONFIRMED for member in self.roster.members)
            if answered >= expected and not self.roster.active:
                return True
            if waited < self._settings.wait:
                return False
            if why := self._too_few(present):
                raise TransferError(why)
            self._events.emit(logged.Incomplete(joined=present, expected=expected))
        elif any(
            member.status == Status.PREPARING and now - member.joined < _OPENING
            for member in self.roster.active
        ):
            return False
        self._events.emit(logged.Sending(receivers=present))
        self._started = True
        return True

    @property
    def can_restart(self) -> bool:
        """Whether all would follow to a new offer, which release 0.1 would not."""
        over = self._started or self._closed or self.verifying
        return not over and all(join.host for join in self.roster.joins)

    @property
    def verifying(self) -> bool:
        """Whether anyone has every packet already, and is about to have its last word."""
        return any(member.seen >= self._source.packets > 0 for member in self.roster.active)

    def regathering(self, now: float) -> bool:
        """Whether some are yet to come back after a `restart`."""
        return now < self._return_by and bool(self._returning)

    def restart(self, now: float) -> None:
        """Have everyone join again."""
        self._returning |= {member.identity: member for member in self.roster.active}
        self._return_by = now + _REJOINING
        self.roster.forget_active()
        self.changed = True

    def close(self, reason: Reason, now: float) -> None:
        self._closed = reason
        for member in list(self.roster.active):
            self.dismiss(member, reason, now)

    @property
    def finished(self) -> bool:
        return not self.roster.active

    def destinations(self, members: Sequence[Member], now: float) -> list[Address]:
        """Where to send to reach these members, as each copy takes its share of the rate."""
        given = self._settings.destinations
        named = {address[:2] for address in given}
        # A host answers from the port that it listens on, but perhaps from another address.
        ports = {address[1] for address in self._settings.hosts}
        direct, shared, since = [], False, now - max(_UNICAST_SILENCE, 2 * self._silence)
        for member in members:
            address = member.address
            if not (address[1] in ports or address[:2] in named or member.group_silent):
                shared = True  # behind a group or a relay
            elif member.last_report > since:
                direct.append(address)
        known = {member.address[:2] for member in self.roster.members} if shared else named
        return list(dict.fromkeys([a for a in given if a[:2] not in known] + direct))

    def silent(self, now: float) -> list[Address]:
        """Those who may have lost the group, and cannot say so: our address or offer is new."""
        since = now - 2 * self._silence
        returning = self._returning.values() if now < self._return_by else ()
        silent = [m.address for m in (*returning, *self.roster.active) if m.last_report < since]
        return silent[:_MOST_SOUGHT]

    @property
    def _silence(self) -> float:
        return max(_SILENCE, 3 * self._transmitter.report_interval)

    def _may_withdraw(self) -> bool:
        """Whether one that is interrupted leaves no row behind, and another can take its place."""
        return not self._started

    def _too_few(self, present: int) -> str:
        """Why the transfer cannot start with those who came, or nothing if it can."""
        settings = self._settings
        if present:
            return ""
        if self.roster.members:
            return f"every receiver that joined has failed or gone, in {settings.wait:g} s"
        if self._heard_join:
            return (
                f"receivers asked to join, but none got the answer in {settings.wait:g} s: "
                "a firewall probably blocks unicast UDP from this host to them"
            )
        where = ", ".join(show_address(address) for address in settings.destinations[:4])
        return (
            f"no receiver joined in {settings.wait:g} s. Check that `pacecast receive` listens on "
            f"{where}, that both ends use the right --interface and the same key, and that no "
            "firewall blocks UDP in either direction"
        )
