"""What a download needs of any output. A new kind is a subclass, chosen in `choice.py`."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from pacecast.channel.local.scratch import open_scratch, temporary_folder
from pacecast.protocol.events import EventQueue
from pacecast.protocol.machine import printable
from pacecast.protocol.messages import Announce, Status
from pacecast.receiver.blocks.shelf import Shelf
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.store import Store


class Output:
    """The base keeps nothing. Every method may block, and is called in the disk thread."""

    store: Store
    path: Path | None = None
    """The final name, if there is one."""
    piped = False
    """Whether the bytes go to the caller's sink."""
    window = 0
    """How many packets the store holds, if that is fewer than the offer calls for."""
    awaits = 0
    """How many packets it must have, from the first, before `held` can tell of any others."""
    files: int | None = None
    """How many a tree has."""
    scratch: Path | None = None
    """A folder for temporary files, if there is a better one than TMPDIR."""
    advice = ""
    """What a failure leaves behind."""

    def __init__(self) -> None:
        self._resources = ExitStack()

    def open(self, offer: Announce, events: EventQueue) -> None:
        """Set `store` up, or raise Failure."""

    def held(self) -> Iterator[tuple[int, int]]:
        """The runs of packets that the store holds from before."""
        return iter(())

    def open_shelf(self, symbol_size: int, block: int) -> Shelf:
        """A place for repair symbols."""
        fd, room = open_scratch(self.scratch or temporary_folder(), self._resources)
        return Shelf(fd, symbol_size, block, room // symbol_size)

    def append(self, data: bytes) -> None:
        """Take the next delivered bytes."""

    def advance(self, size: int) -> None:
        """In place of `append`, if it checks its own store: so many bytes are delivered."""

    def commit(self) -> None:
        """The digest has matched."""

    def reject(self) -> Failure:
        """The digest has not matched."""
        return Failure(
            Status.WRONG_DIGEST,
            "the received bytes do not match the sender's SHA-256: the source changed while it "
            "was sent, or someone tampered with it. Send it again, with a --key-file if in doubt",
        )

    def close(self) -> None:
        self._resources.close()


def check_space(folder: Path, needed: int, cure: str) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and needed > usage.free:
        text = f"no space in {shown(folder)}: {needed:,} bytes needed, {usage.free:,} free"
        raise Failure(Status.CANNOT_WRITE, f"{text}: {cure}")


def shown(path: Path) -> str:
    return printable(str(path))
