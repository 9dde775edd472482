"""The way back to the sender: reports, and answers to surveys. A download works without it."""

import math

from pacecast.protocol.buffer import decoded_bitmap
from pacecast.protocol.errors import WireError
from pacecast.protocol.machine import Address
from pacecast.protocol.messages import HOLD_UNIT, Announce, Inventory, Report, Status, Survey
from pacecast.receiver.download import Download
from pacecast.receiver.settings import Settings

HEARTBEAT = 0.1
_LAST_WORD_INTERVAL = 0.01
_MAX_INTERVAL = 1.0
_GROUP_SILENCE = 1.5
_MAX_PROBES = 255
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
        self._said: tuple[Status, bool, int, bool] | None = None
        self._news = False
        self._data_at: float | None = None
        # A share of the first pause after data, or all would report at the same moments.
        self._phase = (token & 0xFFFF) / 0x10000
        # The longest Announce since the count of slots that were heard last changed.
        self._heard, self._largest, self._probes = 0, 1, 0
        self._take_interval(offer)

    def hear(self, group: bool, now: float) -> None:
        """Note that something came, and whether it came by multicast."""
        if group:
            self._heard_group = now

    def on_slots(self, now: float) -> None:
        """Note that there is something to acknowledge."""
        self._news, self._data_at = True, now

    def on_announce(self, announce: Announce, length: int, address: Address, heard: int) -> None:
        """`length` is the datagram's, which tells the sender what fits the path."""
        self._take_interval(announce)
        if length > self._largest or heard != self._heard:
            self._heard, self._largest, self._probes = heard, length, 0
        self._probes += length == self._largest
        self.address = address  # it changes if the sender's host is given another

    def report(self, download: Download, status: Status, now: float) -> Report | None:
        """A report, if one is due. A change of status goes out at once."""
        # Before the first data, the sender may be waiting to learn what fits the path.
        largest = 0 if self._heard else self._largest
        # For a tree it also waits to learn that we have taken stock.
        ready = bool(download.offer.manifest_size and download.delivery.packets)
        saying = status, download.delivery.backlogged, largest, ready
        due = saying != self._said or now >= self._reported + self._pause(status)
        if due:
            self._said, self._reported, self._news = saying, now, False
            if self._phase and self._data_at is not None:
                self._reported, self._phase = now - self._phase * self.interval, 0.0
        self.deadline = self._reported + self._pause(status)
        if not due:
            return None
        decoder, buffer = download.decoder, download.decoder.buffer
        span, heard = decoder.acks(8 * download.offer.packet_size)
        largest = self._largest if decoder.heard == self._heard and not download.lockstep else 0
        held = 0.0 if self._data_at is None or download.lockstep else now - self._data_at
        return Report(
            transfer=self._transfer,
            token=self._token,
            number=self._settings.number,
            status=status,
            group_silent=self._settings.multicast and now - self._heard_group > _GROUP_SILENCE,
            backlogged=saying[1],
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
        )

    def inventory(self, survey: Survey, download: Download) -> Inventory:
        offer, buffer, first = download.offer, download.decoder.buffer, survey.first
        if first > offer.packets + download.delivery.packets + offer.spool:
            raise WireError("survey past the end")
        count = min(8 * offer.packet_size, 0xFFF8)
        bits, more = decoded_bitmap(buffer, first, count), buffer.decoded_beyond(first + count - 1)
        count = count if more else bits.bit_length()
        return Inventory(self._transfer, self._token, first, more, count, bits)

    def _take_interval(self, announce: Announce) -> None:
        self._news, self.interval = True, min(announce.report_ms / 1000, _MAX_INTERVAL)

    def _pause(self, status: Status) -> float:
        if status >= Status.VERIFIED:
            return _LAST_WORD_INTERVAL
        return self.interval if self._news else max(self.interval, HEARTBEAT)
