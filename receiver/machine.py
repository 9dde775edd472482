"""The receiver as a state machine, without sockets, a clock or a disk.

It moves through the phases, and joins a listener, a download and a feedback link. Its driver
passes datagrams in and out, runs each `next_job`, and gives each `next_piece` to the sink.
"""

import math
from enum import Enum, auto
from typing import Any

from pacecast.protocol import wire
from pacecast.protocol.codec import DataReader, ReceiverCodec
from pacecast.protocol.errors import WireError
from pacecast.protocol.events import EventQueue
from pacecast.protocol.jobs import Job
from pacecast.protocol.machine import Address, Batch, printable, show_address
from pacecast.protocol.messages import (
    Announce,
    Call,
    Clock,
    Close,
    Erased,
    Message,
    Status,
    Survey,
    Welcome,
)
from pacecast.protocol.signing import check_trust
from pacecast.receiver import delivery
from pacecast.receiver.download import Download, OpenOutput
from pacecast.receiver.events import Joined, Repacked
from pacecast.receiver.experiment import ExperimentDownload
from pacecast.receiver.failure import Failure, failure_of
from pacecast.receiver.feedback import HEARTBEAT, REST, FeedbackLink
from pacecast.receiver.listener import Listener
from pacecast.receiver.one_way import OneWayDownload
from pacecast.receiver.receipt import Receipt, receipt_of
from pacecast.receiver.settings import Settings

_LAST_WORD_SECONDS = 2.0
_FAILURE_SECONDS = 0.5
_SENDER_SILENCE = 1.0
_SPREADS = 32  # in a crowd it repeats its last word less often, and so for longer
_DOWNLOADS = {Clock.SLOT: ExperimentDownload, Clock.ONE_WAY: OneWayDownload}


class Phase(Enum):
    LISTENING = auto()
    DOWNLOADING = auto()
    """If the sender falls silent, it also listens for the same file from another."""
    LEAVING = auto()
    """It repeats its last word, until the sender has it."""
    DONE = auto()


class Receiver:
    def __init__(
        self, open_output: OpenOutput, codec: ReceiverCodec, settings: Settings, now: float
    ) -> None:
        self.phase = Phase.LISTENING
        self.events = EventQueue()
        self.deadline = now
        self.failure: Failure | None = None
        self.download: Download | None = None
        self._open_output, self._codec, self._settings = open_output, codec, settings
        self._listener = Listener(settings, self.events, now)
        self._link: FeedbackLink | None = None
        self.transfers: list[int] = []
        """Those that it has joined. There are several if the sender was restarted."""
        self._transfer: int | None = None
        self._retiring: Job[None] | None = None
        self._read_data: DataReader = lambda datagrams, start: []
        self._read_repairs: DataReader = self._read_data
        self._outbox: Batch = []
        self._joined = self._heard_sender = self._polled = now
        self._leave_by, self._lingering = math.inf, 0.0
        self._outdated = False  # whether our sender has replaced its offer

    @property
    def done(self) -> bool:
        return self.phase == Phase.DONE

    @property
    def status(self) -> Status:
        """What it says of itself."""
        if self.phase in (Phase.LEAVING, Phase.DONE):
            return self.failure.status if self.failure else Status.VERIFIED
        return Status.RUNNING if self.download and not self.download.preparing else Status.PREPARING

    @property
    def committing(self) -> bool:
        """Whether the output is getting its name, or has it."""
        phases = delivery.Phase.COMMITTING, delivery.Phase.DONE
        return self.download is not None and self.download.delivery.phase in phases

    @property
    def leisure(self) -> float:
        """For how long what comes may be left unread, to save wake-ups."""
        if self._link and self.download:
            return self._link.leisure(self.download, self._polled)
        return REST if self._settings.one_way else 0.0

    def receipt(self, now: float) -> Receipt:
        assert self.download
        return receipt_of(self.download, now - self._joined, self.events.dropped)

    def receive(
        self, datagrams: list[bytes], address: Address, now: float, group: bool = True
    ) -> None:
        """Take a batch. `group` is False for a multicast receiver's unicast socket."""
        at = 0
        while at < len(datagrams):
            try:
                if data := self._read_data(datagrams, at):
                    self._on_slots(data, now, group)
                elif data := self._read_repairs(datagrams, at):
                    self._on_slots(data, now, group, repairs=True)
                else:
                    self._on_datagram(datagrams[at], address, now, group)
            except WireError as error:
                self.events.drop(str(error))
            except Failure as failure:
                self.fail(failure, now)
            at += len(data) or 1

    def poll(self, now: float) -> Batch:
        """What to send now. Call it after any other call, and at `deadline`."""
        if now - self._polled > _SENDER_SILENCE:
            self._hear(True, now)  # we were the ones who stopped, so the silence says nothing
        self._polled = now
        self.deadline = now + max(HEARTBEAT, 2 * self.leisure)
        if self._looking(now):
            for join, address in self._listener.joins(now):
                self._send(join, address)
            self.deadline = min(self.deadline, self._listener.deadline)
        if why := self._timed_out(now):
            self.fail(Failure(Status.CUT_OFF, why), now)
        if self._link and self.download:
            if report := self._link.report(self.download, self.status, now):
                self._send(report, self._link.address)
            self.deadline = min(self.deadline, self._link.deadline)
        if self.phase == Phase.LEAVING and now >= self._leaving_time(now):
            self.phase = Phase.DONE
        outbox, self._outbox = self._outbox, []
        return outbox

    def next_job(self, now: float) -> Job[Any] | None:
        """Work for the disk: `run` each in turn, in any thread, and then pass it to `finish`."""
        if job := self._retiring:
            self._retiring = None
            return job
        if self.download and self.phase == Phase.DOWNLOADING:
            if job := self.download.delivery.next_job(now):
                return job
            try:
                self.download.check_end()
            except Failure as failure:
                self.fail(failure, now)
        return None

    def finish(self, job: Job[Any], now: float) -> None:
        assert self.download
        try:
            self.download.delivery.finish(job)
        except (Failure, OSError) as error:
            self.fail(failure_of(error), now)
        if self.download.delivery.phase == delivery.Phase.DONE:
            self._leave(None, now + _LAST_WORD_SECONDS)

    def next_piece(self) -> bytes | None:
        """Bytes for the sink. Ask again when it has taken them, until there are none."""
        if self.download and self.phase == Phase.DOWNLOADING:
            return self.download.delivery.next_piece()
        return None

    def fail(self, failure: Failure, now: float) -> None:
        if self.phase in (Phase.LISTENING, Phase.DOWNLOADING):
            self._leave(failure, now + _FAILURE_SECONDS)

    def _leave(self, failure: Failure | None, by: float) -> None:
        self.phase, self.failure, self._leave_by = Phase.LEAVING, failure, by
        self._lingering = self._link.spread * (1 if failure else _SPREADS) if self._link else 0.0

    def _leaving_time(self, now: float) -> float:
        """In a crowd it stays longer, but not for a sender that has gone."""
        if not self._link:
            return now
        gone = now - self._heard_sender > self._settings.timeout
        return self._leave_by + (0 if gone else self._lingering)

    def _looking(self, now: float) -> bool:
        """Whether to look for a sender: there is none yet, or it may have been restarted."""
        lost = self._outdated or now - self._heard_sender > _SENDER_SILENCE
        return (lost and self.phase == Phase.DOWNLOADING) or self.phase == Phase.LISTENING

    def _timed_out(self, now: float) -> str:
        settings, download, since = self._settings, self.download, self._listener.waiting_since
        if self.phase == Phase.LISTENING and now - since >= settings.wait:
            return self._listener.failure()
        if download and download.taking and now - max(self._heard_sender, since) > settings.timeout:
            cause = self._listener.hint or "it has died, or the link or a firewall has cut it off"
            return f"the sender has been silent for {settings.timeout:g} s: {cause}"
        if download and download.taking and now - self._joined > settings.timeout:
            return download.hopeless
        return ""

    def _hear(self, group: bool, now: float) -> None:
        self._heard_sender = now
        if self._link:
            self._link.hear(group, now)

    def _on_slots(self, data: list[bytes], now: float, group: bool, repairs: bool = False) -> None:
        self._hear(group, now)
        if self._link:
            self._link.on_slots(now)
        if self.download and self.phase == Phase.DOWNLOADING:
            take = self.download.on_repairs if repairs else self.download.on_data
            take(data, *self._codec.margins)

    def _on_datagram(self, datagram: bytes, address: Address, now: float, group: bool) -> None:
        try:
            message = self._codec.decode(datagram)
        except (wire.KeyMismatch, wire.OtherVersion) as error:
            if self.phase == Phase.LISTENING:
                self._listener.pass_over(address, str(error))
            raise
        if self.download and message.transfer == self._transfer:
            self._hear(group, now)
            if self._link and isinstance(message, Announce):
                self._link.on_announce(
                    message, len(datagram), address, self.download.decoder.heard, now
                )
            self._on_control(message, self.download, now)
            return
        if isinstance(message, Announce):
            if self.download and self.download.is_refitted(message):
                self._outdated = True
            elif not group:  # that socket is open to every network, whatever --interface says
                raise WireError("another transfer")
        if not self._looking(now):
            raise WireError("another transfer")
        if welcome := self._listener.hear(message, address, self.download, now):
            self._join(*welcome, address, now)

    def _on_control(self, message: Message, download: Download, now: float) -> None:
        link, me = self._link, self._settings.receiver
        match message:
            case Close() if message.receiver in (0, me):
                if self.phase == Phase.DOWNLOADING:
                    download.on_close(message.reason)
                elif download.is_receipt(message.reason):
                    self._leave_by = -math.inf
            case Announce():
                if message.final and not download.offer.final:  # it brings a stream's digest
                    check_trust(message, self._settings.trusted)
                download.on_announce(message)
            case Erased():
                download.on_erased(message)
                if link:
                    link.on_slots(now)
            case Survey() if link and message.receiver == me and message.first:
                self._send(link.inventory(message, download), link.address)
            case Call() if link:
                download.on_call(message)
                link.on_call(message, now)
            case Welcome():
                pass  # the answer to a repeated Join
            case _:
                raise WireError("unexpected")

    def _join(self, offer: Announce, token: int, address: Address, now: float) -> None:
        old = self.download
        if old and not (old.fits(offer) or old.can_reopen):
            return  # it has moved on since we asked
        self.phase, self._transfer, self._heard_sender = Phase.DOWNLOADING, offer.transfer, now
        self._outdated = False
        self.transfers.append(offer.transfer)
        if not self._settings.one_way:
            self._link = FeedbackLink(offer, address, token, self._settings, now)
        self._read_data = self._codec.follow(wire.DATA, offer.transfer)
        self._read_repairs = self._codec.follow(wire.REPAIR, offer.transfer)
        size, name = offer.size if offer.final else None, printable(offer.name)
        self.events.emit(Joined(sender=show_address(address), name=name, size=size))
        if old and old.fits(offer):
            old.restart(offer)
            return
        if old:
            self.events.emit(Repacked(packet_size=offer.packet_size, was=old.offer.packet_size))
            self._retiring = self._retiring or Job(old.delivery.closing_job(), lambda _: None)
        else:
            self._joined = now
        kind = _DOWNLOADS.get(offer.clock, Download)
        self.download = kind(offer, self._open_output, self.events)

    def _send(self, message: Message, address: Address) -> None:
        try:
            self._outbox.append((address, [self._codec.encode(message)]))
        except WireError as error:
            self.events.drop(str(error))
