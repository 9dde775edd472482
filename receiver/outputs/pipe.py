"""The output for a sink, which takes bytes in order: packets wait for their turn in a spool."""

import os
import stat
from pathlib import Path

from pacecast.channel.local.durability import sync
from pacecast.channel.local.scratch import temporary_file
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Announce
from pacecast.receiver.outputs.device import check_fit
from pacecast.receiver.outputs.output import Output
from pacecast.receiver.outputs.spool import open_spool
from pacecast.receiver.outputs.store import FileStore


class Pipe(Output):
    """`fd` is where the sink writes, if that is known: the shell may have opened a disk.

    With `folder` the spool is there, and of full size, for packets that nobody will send again.
    """

    piped = True

    def __init__(self, fd: int | None = None, folder: Path | None = None) -> None:
        super().__init__()
        self._fd, self._folder = fd, folder

    def open(self, offer: Announce, events: EventQueue) -> None:
        if self._fd is not None and stat.S_ISBLK(os.fstat(self._fd).st_mode):
            check_fit(self._fd, "the output", offer)
        if self._folder:
            self.store = FileStore(temporary_file(self._folder, self._resources), offer)
        else:
            self.store, self.window = open_spool(offer, None, self._resources, events)

    def commit(self) -> None:
        disks = stat.S_IFBLK, stat.S_IFREG
        if self._fd is not None and stat.S_IFMT(os.fstat(self._fd).st_mode) in disks:
            sync(self._fd)
