"""A run over time, as plots need it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pacecast.channel.link import Bottleneck
from pacecast.lab.experiment import Floats
from pacecast.lab.virtual.hosts import ReceiverHost, SenderHost
from pacecast.sender.machine import Phase

_FIRST_STEP = 0.002
_MOST_SAMPLES = 2000


class Timeline(NamedTuple):
    """Samples at even steps from the first data on. The last two have a column each."""

    seconds: Floats
    sent_bytes: Floats
    queue_delay: Floats
    """Of each bottleneck, in seconds."""
    packets: Floats
    """How many each receiver holds, decoded or not, with its repair symbols."""


class Recorder:
    def __init__(
        self, sender: SenderHost, receivers: Sequence[ReceiverHost], necks: Sequence[Bottleneck]
    ) -> None:
        self._sender, self._receivers, self._necks = sender, receivers, necks
        self._rows: list[Floats] = []
        self._step = _FIRST_STEP

    def sample(self) -> None:
        """Take one now, and go on doing so while the sender sends."""
        network, machine = self._sender.network, self._sender.machine
        downloads = (receiver.machine.download for receiver in self._receivers)
        row = [network.now, machine.sent_bytes, *(neck.delay(network.now) for neck in self._necks)]
        row += [download.seen if download else 0 for download in downloads]
        self._rows.append(np.array(row))
        if len(self._rows) > _MOST_SAMPLES:
            self._rows, self._step = self._rows[::2], 2 * self._step
        if machine.phase == Phase.SENDING:
            network.at(network.now + self._step, self.sample)

    def timeline(self) -> Timeline | None:
        if not self._rows:
            return None
        table, last = np.array(self._rows), 2 + len(self._necks)
        seconds, sent = (table[:, :2] - table[0, :2]).T
        return Timeline(seconds, sent, table[:, 2:last], table[:, last:])
