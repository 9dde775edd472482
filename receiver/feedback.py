"""The way back to the sender: reports, and answers to surveys. A download works without it."""

import math

from pacecast.protocol.buffer import decoded_bitmap
from pacecast.protocol.errors import WireError
from pacecast.protocol.machine import Address
from pacecast.protocol.messages import HOLD_UNIT, Announce, Call, Inventory, Report, Status, Survey
from pacecast.receiver.blocks.holdings import holdings_of
from pacecast.receiver.blocks.turns import Turns
from pacecast.receiver.download import Download
from pacecast.receiver.settings import Settings

HEARTBEAT = 0.1
REST = 0.05
_CROWD_REST = 0.02, 0.25  # the least and the most
_RESTS_LEFT = 4
_LAST_WORD_INTERVAL = 0.01
_MAX_INTERVAL = 1.0
_GROUP_SILENCE = 1.5
_MAX_PROBES = 255
_REPEATS = 3
_MAX_HOLD = 0xFFFF


class FeedbackLink:
    def __init__(
        self, offer: Announce, address: Address, token: int, settings: Settings, now: float
    ) -> None:
        self.address = address
        self.interval = 0.0
        """The least time between reports, which the sender chooses."""
        self.deadline = now
        self._transfer, self._token, self._settings = offer.transfer, token, settings
        self._heard_group = now
        self._reported = -math.inf
        self._said: tuple[object, ...] | None = None
        self._news = False
        self._answered = 0
        self._first_data_at = math.inf
        self._data_at: float | None = None
        # A share of the first pause after data, or all would report at the same moments.
        self._phase = (token & 0xFFFF) / 0x10000
        # The longest Announce since the count of slots that were heard last changed.
        self._heard, self._largest, self._probes = 0, 1, 0
        self._turns: Turns | None = None  # while the sender uses block repair
        self._take_pace(offer, now)

    @property
    def spread(self) -> float:
        return self._turns.spread if self._turns else 0.0

    def leisure(self, download: Download, now: float) -> float:
        """For how long what comes can be left unread. In a crowd, long until it nears its end."""
        if not self._turns or self._turns.pacing(now):
            return min(self.interval, REST)
        offer, heard = download.offer, download.decoder.heard
        if not (heard and offer.final) or (offer.manifest_size and not _took_stock(download)):
            return REST
        left = (offer.packets - download.seen) * (now - self._first_data_at) / heard
        least, most = _CROWD_REST
        return min(most, max(least, left / _RESTS_LEFT))

    def hear(self, group: bool, now: float) -> None:
        """Note that something came, and whether it came by multicast."""
        if group:
            self._heard_group = now

    def on_slots(self, now: float) -> None:
        """Note that there is something to acknowledge."""
        self._news, self._data_at = True, now
        self._first_data_at = min(self._first_data_at, now)

    def on_announce(
        self, announce: Announce, length: int, address: Address, heard: int, now: float
    ) -> None:
        """`length` is the datagram's, which tells the sender what fits the path."""
        self._take_pace(announce, now)
        if length > self._largest or heard != self._heard:
            self._heard, self._largest, self._probes = heard, length, 0
        self._probes += length == self._largest
        self.address = address  # it changes if the sender's host is given another

    def on_call(self, call: Call, now: float) -> None:
        if self._turns:
            self._turns.hear(call, now)

    def report(self, download: Download, status: Status, now: float) -> Report | None:
        """A report, if one is due."""
        turns = self._turns
        if not (
            self._is_turn(turns, download, status, now)
            if turns
            else self._is_due(download, status, now)
        ):
            return None
        decoder, buffer = download.decoder, download.decoder.buffer
        most = 8 * download.offer.packet_size
        if turns and turns.pacing(now):  # its ACKs are only for the rate controller
            recent = min(most // 4, _REPEATS * max(0, decoder.newest_slot - self._answered))
            most, self._answered = recent, decoder.newest_slot
        elif turns:
            most = 0
        span, heard = decoder.acks(most)
        largest = (
            self._largest if download.decoder.heard == self._heard and not download.lockstep else 0
        )
        held = 0.0 if self._data_at is None or download.lockstep else now - self._data_at
        return Report(
            transfer=self._transfer,
            token=self._token,
            number=self._settings.number,
            status=status,
            group_silent=self._group_silent(now),
            backlogged=download.delivery.backlogged,
            slot=decoder.newest_slot,
            span=span,
            written=download.delivery.packets,
            delivered=buffer.delivered,
            decoded=buffer.decoded,
            seen=buffer.seen,
            heard=heard,
            window=download.delivery.writer.output.window,
            largest=largest,
            probes=min(self._probes, _MAX_PROBES) if largest else 0,
            hold=min(int(held / HOLD_UNIT), _MAX_HOLD),
            holdings=holdings_of(download, turns.called) if turns else None,
        )

    def inventory(self, survey: Survey, download: Download) -> Inventory:
        offer, buffer, first = download.offer, download.decoder.buffer, survey.first
        if first > offer.packets + download.delivery.packets + offer.spool:
            raise WireError("survey past the end")
        count = min(8 * offer.packet_size, 0xFFF8)
        bits, more = decoded_bitmap(buffer, first, count), buffer.decoded_beyond(first + count - 1)
        count = count if more else bits.bit_length()
        return Inventory(self._transfer, self._token, first, more, count, bits)

    def _is_due(self, download: Download, status: Status, now: float) -> bool:
        """A change of status goes out at once."""
        # Before the first data, the sender may be waiting to learn what fits the path.
        largest = 0 if self._heard else self._largest
        saying = status, download.delivery.backlogged, largest, _took_stock(download)
        due = saying != self._said or now >= self._reported + self._pause(status)
        if due:
            self._said, self._reported, self._news = saying, now, False
            if self._phase and self._data_at is not None:
                self._reported, self._phase = now - self._phase * self.interval, 0.0
        self.deadline = self._reported + self._pause(status)
        return due

    def _is_turn(self, turns: Turns, download: Download, status: Status, now: float) -> bool:
        """Likewise in a crowd, where any change waits for its turn."""
        saying = (
            status,
            download.delivery.backlogged,
            self._group_silent(now),
            _took_stock(download),
        )
        about_to_end = download.decoder.complete and status == Status.RUNNING
        if saying != self._said and not about_to_end:
            self._said = saying
            turns.on_news(now)
        paced = self._reported + self._pause(status) if turns.pacing(now) else math.inf
        if due := now >= min(turns.due, paced):
            self._reported, self._news = now, False
            turns.on_report(status >= Status.VERIFIED, now)
            paced = now + self._pause(status) if turns.pacing(now) else math.inf
        self.deadline = min(turns.due, paced)
        return due

    def _group_silent(self, now: float) -> bool:
        return self._settings.multicast and now - self._heard_group > _GROUP_SILENCE

    def _take_pace(self, announce: Announce, now: float) -> None:
        self._news, self.interval = True, min(announce.report_ms / 1000, _MAX_INTERVAL)
        if not announce.blocks:
            self._turns = None
        elif self._turns:
            self._turns.follow(announce.blocks)
        else:
            self._turns = Turns(announce.blocks, self._settings.receiver, now)

    def _pause(self, status: Status) -> float:
        if status >= Status.VERIFIED:
            return _LAST_WORD_INTERVAL
        return self.interval if self._news else max(self.interval, HEARTBEAT)


def _took_stock(download: Download) -> bool:
    """For a tree, the sender waits to learn that."""
    return bool(download.offer.manifest_size and download.delivery.packets)
