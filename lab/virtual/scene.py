"""One sender with a random file, and a receiver for each of a channel's rates."""

import hashlib
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from pacecast.channel.link import Impairments, Link
from pacecast.channel.loss.fates import packet_fates
from pacecast.channel.loss.models import Channel
from pacecast.channel.udp.addresses import REPLY_PORT, SENDER_PORT
from pacecast.channel.udp.sockets import RECEIVE_BUFFER
from pacecast.lab.virtual.copies import Copy
from pacecast.lab.virtual.hosts import ReceiverHost, SenderHost
from pacecast.lab.virtual.network import GROUP, Network
from pacecast.lab.virtual.result import VirtualOutcome, VirtualReceiver
from pacecast.lab.virtual.timeline import Recorder
from pacecast.protocol import wire
from pacecast.protocol.codec import Clear
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import Event
from pacecast.protocol.machine import show_address
from pacecast.protocol.messages import Announce
from pacecast.receiver import settings as receiving
from pacecast.receiver.machine import Receiver
from pacecast.receiver.outputs.output import Output
from pacecast.sender.blocks.one_way import MARGIN
from pacecast.sender.events import Sending, SendingOneWay
from pacecast.sender.live.setup import Setup
from pacecast.sender.machine import Sender
from pacecast.sender.settings import Settings
from pacecast.sender.sources.file import FileSource

_LARGEST = 4 * 10**9
_TIMEOUT, _WAIT = 30, 120  # the commands' defaults
_ABSENT: dict[str, Any] = {"finished_slot": None, "state": "failed", "detail": "it never joined"}
_ABSENT |= dict.fromkeys(("mu", "heard", "seen", "delivered", "rate"), 0)


class _Shared(Clear):
    """All receivers hear the same few control messages, so each is decoded once."""

    decode = staticmethod(lru_cache(256)(wire.decode))


class Scene:
    """`coding` has the keywords of Setup. To meddle, use `network.at` before `run`."""

    def __init__(
        self,
        channel: Channel,
        faults: Impairments,
        size: int,
        seed: int,
        network: Network | None = None,
        **coding: Any,
    ) -> None:
        self.network = network or Network(seed)
        self.on_event: Callable[[Event], object] = lambda event: None
        self.started: float | None = None
        """When the first data went out."""
        self._channel, self._size, self._rate = channel, size, coding["rate"]
        self._codec = _Shared()
        self._one_way = coding.get("one_way", False)
        if size > _LARGEST:
            raise InputError(f"the file must fit in memory: lower --size to {_LARGEST:,} or less")
        shared, links = faults.links(channel.rates)
        self.network.bottleneck = self.network.bottleneck or shared
        for link, fates in zip(links, packet_fates(channel, seed), strict=True):
            link.fates = fates
        self._group = GROUP[0], GROUP[1] + len(self.network.nodes)
        self.sender = self._sender(seed, coding)
        self.sender.on_event = self._hear
        self.receivers = [self._receiver(index, link) for index, link in enumerate(links)]
        self._waited_for = self.receivers[:]
        necks = [self.network.bottleneck, *(link.bottleneck for link in links)]
        self._recorder = Recorder(self.sender, self.receivers, list(filter(None, necks)))

    def run(self) -> VirtualOutcome:
        try:
            self.network.run(limit=np.inf, until=self._is_over)
        finally:
            for host in self.receivers:
                if download := host.machine.download:
                    download.delivery.writer.output.close()
        return self.outcome()

    def _is_over(self) -> bool:
        if self._one_way:  # an endless sender never is
            while self._waited_for and not self._waited_for[-1].alive:
                self._waited_for.pop()
            return not self._waited_for
        return not self.sender.alive

    def outcome(self) -> VirtualOutcome:
        outcome, timeline = self.sender.outcome, self._recorder.timeline()
        rows = {row.address: vars(row) for row in outcome.receivers}
        receivers = tuple(self._row(index, rows) for index in range(len(self.receivers)))
        figures: dict[str, Any] = vars(outcome) | {"receivers": receivers, "timeline": timeline}
        if self._one_way and timeline:  # without the announcements before the data
            figures |= {"seconds": timeline.seconds[-1], "sent_bytes": int(timeline.sent_bytes[-1])}
        if (neck := self.network.bottleneck) and timeline:
            figures["queue_delay"] = float(timeline.queue_delay[:, 0].mean())
            figures["overflow"] = neck.dropped / neck.offered
        return VirtualOutcome(**figures)

    def _sender(self, seed: int, coding: dict[str, Any]) -> SenderHost:
        network, count = self.network, len(self._channel.rates)
        settings = Settings(
            destinations=(self._group,), receivers=count, timeout=_TIMEOUT, wait=_WAIT
        )
        setup = Setup(settings, codec := Clear(), stream=False, seed=seed, **coding)
        data = np.random.default_rng(network.random.getrandbits(64)).bytes(self._size)[: self._size]
        digest = hashlib.sha256(data).digest()
        data = self._content = data + bytes(setup.packet_size)
        source = FileSource(
            b"file", setup.packet_size, lambda length, at: data[at : at + length], self._size
        )
        source.set_digest(digest)
        secret = network.random.randbytes(32)
        machine = Sender(
            *(source, setup.scheduler(source), codec, setup.settings, secret, network.now),
            setup.new_group,
        )
        return SenderHost(network, (self._next_host(), SENDER_PORT), machine)

    def _receiver(self, index: int, link: Link) -> ReceiverHost:
        network, names = self.network, self._channel.names

        def opened(offer: Announce) -> Output:
            (output := Copy(self._content)).open(offer, machine.events)
            return output

        settings = receiving.Settings(
            receiver=network.random.getrandbits(64) | 1,
            identity=index + 1,
            host=(names[index] if names else f"rx{index + 1}").encode()[:64],
            host_id=index + 1,
            where=show_address(self._group),
            timeout=_TIMEOUT,
            wait=_WAIT,
            multicast=True,
            one_way=self._one_way,
            socket_buffer=RECEIVE_BUFFER,
        )
        machine = Receiver(opened, self._codec, settings, network.now)
        host = ReceiverHost(network, (self._next_host(), REPLY_PORT), machine, link)
        host.gathers = RECEIVE_BUFFER // 4
        network.listeners[self._group].append(host)
        return host

    def _next_host(self) -> str:
        high, low = divmod(len(self.network.nodes), 250)
        return f"10.0.{high}.{low + 1}"

    def _hear(self, event: Event) -> None:
        if isinstance(event, Sending | SendingOneWay) and self.started is None:
            self.started = self.network.now + MARGIN * self._one_way
            self.network.at(self.started, self._recorder.sample)
        self.on_event(event)

    def _row(self, index: int, rows: dict[str, dict[str, Any]]) -> VirtualReceiver:
        host, names = self.receivers[index], self._channel.names
        address, name = show_address(host.address), names[index] if names else f"rx{index + 1}"
        row = (self._own_row(host) if self._one_way else rows.get(address, _ABSENT)).copy()
        row |= {"number": index + 1, "name": name, "address": address}
        return VirtualReceiver(**row, over_limit=self._over_limit(index, row["finished_slot"]))

    def _own_row(self, host: ReceiverHost) -> dict[str, Any]:
        """What a one-way sender cannot know."""
        if not (download := host.machine.download):
            return _ABSENT
        decoder, verified = download.decoder, host.finished is not None
        slots, delivered = max(1, decoder.newest_slot), decoder.buffer.delivered
        return {
            "mu": decoder.heard / slots,
            "heard": decoder.heard,
            "seen": download.seen,
            "delivered": delivered,
            "rate": delivered / slots,
            "finished_slot": slots if verified else None,
            "state": "verified" if verified else "failed",
            "detail": str(host.machine.failure or ""),
            "seconds": (host.ended or self.network.now) - (self.started or 0),
        }

    def _over_limit(self, index: int, slots: int | None) -> float | None:
        host = self.receivers[index]
        necks = self.network.bottleneck, host.link and host.link.bottleneck
        rates = [neck.bandwidth for neck in necks if neck]
        rates += [self._rate] if isinstance(self._rate, float | int) else []
        if not (rates and self._size) or host.finished is None or self.started is None:
            return None
        mu = self._channel.mean_rate(index, slots or 1)
        return (host.finished - self.started) * mu * min(rates) / 8 / self._size
