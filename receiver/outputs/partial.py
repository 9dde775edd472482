"""A file being received: payloads at their own offsets, and a journal of the decoded ones."""

import os
from collections.abc import Iterator
from functools import partial

from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Announce
from pacecast.receiver.outputs.journal import Journal, packets_within
from pacecast.receiver.outputs.store import FileStore, work_out_in_file


class PartialFile(FileStore):
    """Lists each write of decoded packets in the journal."""

    def __init__(self, fd: int, journal: int, offer: Announce, events: EventQueue) -> None:
        super().__init__(fd, offer)
        self._offer = offer
        self._journal = Journal(journal, offer, events, partial(os.ftruncate, fd, 0))

    def held(self) -> Iterator[tuple[int, int]]:
        return packets_within(self._journal.held(partial(os.pread, self.fd)), self._offer)

    def apply(self, steps: memoryview) -> None:
        place = self.fd, self.packet_size, self.capacity, self._offer.size
        self._journal.add(work_out_in_file(steps, self.field, *place))
