"""Folders and several paths as one content: a manifest, and then the files end to end."""

import hashlib
import os
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice

from pacecast.channel.local.descriptors import Descriptors
from pacecast.channel.local.worker import blocking
from pacecast.channel.notation import shown_path
from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import Event, EventQueue, event
from pacecast.protocol.manifest import (
    DIGEST_SIZE,
    Manifest,
    ManifestError,
    count_pieces,
    offered_name,
)
from pacecast.protocol.messages import Content
from pacecast.sender.sources.file import SLOW_TO_HASH, FileSource, Hashing
from pacecast.sender.sources.source import SourceError
from pacecast.sender.sources.walk import Listing, stamp_of

_PIECES_AT_ONCE = 64
_SHOWN_LEFT_OUT = 3


@event
class LeftOut(Event):
    text: str = "leaving out"
    warning: bool = True
    path: str
    why: str
    of: int


class TreeSource(FileSource):
    """It has no packets until it is loaded, as the manifest holds the digests of the files."""

    content = Content.TREE

    def __init__(self, listing: Listing, packet_size: int) -> None:
        entries = [found.entry for found in listing.found]
        super().__init__(offered_name(entries), packet_size, self._read, 0)
        self._stamps = [found.stamp for found in listing.found]
        self._roots, self._left_out = listing.roots, listing.left_out
        self._top = int(len(listing.roots) > 1 and sum(not e.depth for e in entries) == 1)
        self._files = Descriptors(self._open)
        self._reading = threading.Lock()  # repair symbols are made in another thread
        self._packed = b""
        pieces = sum(count_pieces(entry.size) for entry in entries)
        if pieces * DIGEST_SIZE > limits.MAX_MANIFEST:
            raise _too_large()
        self._manifest = Manifest(entries, bytes(pieces * DIGEST_SIZE))
        if self._manifest.size > limits.MAX_FILE_PACKETS * packet_size:
            raise _too_large()

    async def load(self, wake: Callable[[], None], events: EventQueue) -> None:
        for path, why in self._left_out[:_SHOWN_LEFT_OUT]:
            events.emit(LeftOut(path=path, why=why, of=len(self._left_out)))
        if self._manifest.size > SLOW_TO_HASH:
            events.emit(Hashing(size=self._manifest.size))
        digests, pieces = bytearray(), self.hash_pieces()
        while some := await blocking(lambda: b"".join(islice(pieces, _PIECES_AT_ONCE))):
            digests += some
        self.set_manifest(await blocking(self.pack, bytes(digests)))

    def hash_pieces(self) -> Iterator[bytes]:
        manifest = self._manifest
        with closing(Descriptors(self._open, 1)) as files:  # its own, as it runs in a thread
            for index in range(len(manifest.entries)):
                for _, start, length in manifest.pieces(index):
                    yield hashlib.sha256(self._read_file(files, index, start, length)).digest()

    def pack(self, digests: bytes) -> bytes:
        self._manifest.digests = digests
        try:
            return self._manifest.pack()
        except ManifestError as error:
            raise SourceError(f"the list of files {error}: send the tree in parts") from None

    def set_manifest(self, packed: bytes) -> None:
        self._packed, self.manifest_size = packed, len(packed)
        self.size = len(packed) + self._manifest.size
        if not self.repack(self.packet_size):
            raise SourceError(str(_too_large()))
        self.set_digest(hashlib.sha256(packed).digest())

    def close(self) -> None:
        with self._reading:
            self._files.close()

    def _read(self, count: int, offset: int) -> bytes:
        head = self._packed[offset : offset + count]
        spans = self._manifest.spans(offset + len(head) - len(self._packed), count - len(head))
        with self._reading:
            return b"".join([head, *[self._read_file(self._files, *span) for span in spans]])

    def _read_file(self, files: Descriptors, index: int, start: int, length: int) -> bytes:
        """It looks after it has read, so that no byte of a changed file goes out."""
        try:
            data = os.pread(fd := files[index], length, start)
            info = os.fstat(fd)
        except OSError as error:
            why = f"cannot read {self._shown(index)} ({error.strerror})"
            raise SourceError(f"{why}: send it again once it is at rest, and readable") from None
        # A device's node says nothing of its content.
        changed = stamp_of(info) != self._stamps[index] and not stat.S_ISBLK(info.st_mode)
        if changed or len(data) != length:
            why = f"the source changed while it was sent, at {self._shown(index)}"
            raise SourceError(f"{why}: send it again once it is at rest")
        return data

    def _open(self, index: int) -> int:
        follow = self._manifest.entries[index].depth == self._top
        flags = os.O_RDONLY | os.O_NONBLOCK | (0 if follow else os.O_NOFOLLOW)
        return os.open(self._path(index), flags)

    def _path(self, index: int) -> bytes:
        root, *rest = self._manifest.path(index).split(b"/", self._top + 1)[self._top :]
        return b"/".join([self._roots[root], *rest])

    def _shown(self, index: int) -> str:
        return shown_path(os.path.normpath(os.fsdecode(self._path(index))))


def _too_large() -> InputError:
    limit = f"the limit of {limits.MAX_FILE_PACKETS:,} packets"
    return InputError(f"the tree is over {limit}: send it in parts, or raise --mtu")
