"""A temporary store, for an output that takes its bytes in order. It fits the room there is."""

from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path

from pacecast.channel.local.scratch import SHARE, open_scratch, temporary_folder
from pacecast.protocol import limits
from pacecast.protocol.events import EventQueue
from pacecast.protocol.messages import Announce
from pacecast.receiver.events import RiskySpool, SmallSpool
from pacecast.receiver.outputs.output import check_space, shown
from pacecast.receiver.outputs.store import FileStore

_MIN_PACKETS = 16


@dataclass(slots=True, frozen=True)
class _Narrowed(Announce):
    window: int = 0

    @property
    def ring(self) -> int:
        return self.window


def narrowed(offer: Announce, window: int) -> Announce:
    """The offer as a receiver takes it that keeps only so many packets."""
    given = {field.name: getattr(offer, field.name) for field in fields(Announce)}
    return _Narrowed(**given, window=window)


def open_spool(
    offer: Announce, folder: Path | None, resources: ExitStack, events: EventQueue
) -> tuple[FileStore, int]:
    """A store in `folder`, or else in TMPDIR or in memory, and the output's `window`."""
    size, wanted = offer.packet_size, offer.ring or offer.packets
    if folder := folder or temporary_folder():
        least = SHARE * min(wanted, _MIN_PACKETS) * size
        check_space(folder, least, "free some space, or for a pipe set TMPDIR")
    fd, room = open_scratch(folder, resources)
    if wanted * size <= room:
        return FileStore(fd, offer), 0
    window = min(max(room // size, _MIN_PACKETS), wanted, limits.MAX_LAG)
    kind = RiskySpool if offer.one_way else SmallSpool
    events.emit(kind(bytes=window * size, folder=shown(folder) if folder else "memory"))
    return FileStore(fd, narrowed(offer, window)), window
