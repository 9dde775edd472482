"""A regular file or a block device, read on demand."""

import hashlib
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from pacecast.channel.local.worker import blocking
from pacecast.channel.notation import shown_path
from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.protocol.events import Event, EventQueue, event
from pacecast.protocol.manifest import PERMISSIONS
from pacecast.protocol.messages import Attributes, Content
from pacecast.protocol.trains import Packets
from pacecast.sender.sources.source import Source

_HASH_CHUNK = 1 << 20
_HASH_STEP = 64 << 20
SLOW_TO_HASH = 256 << 20


@event
class Hashing(Event):
    text: str = "computing the checksum first"
    size: int


class FileSource(Source):
    """`read_at(count, offset)` is `os.pread` on the file, and `stamp()` changes when it does."""

    content = Content.FILE
    resumable = True

    def __init__(
        self,
        name: bytes,
        packet_size: int,
        read_at: Callable[[int, int], bytes],
        size: int,
        stamp: Callable[[], object] = tuple,
    ) -> None:
        super().__init__(name, Packets(read_at, packet_size, size))
        self.size, self.packets = size, -(-size // packet_size)
        self._read_at, self._stamp, self._first_stamp = read_at, stamp, stamp()
        if self.packets > limits.MAX_FILE_PACKETS:
            raise InputError(
                f"the file is over the limit of {limits.MAX_FILE_PACKETS * packet_size:,} bytes: "
                "pipe it in, or raise --mtu"
            )

    async def load(self, wake: Callable[[], None], events: EventQueue) -> None:
        digest = hashlib.sha256()

        def hash_from(start: int) -> None:
            for offset in range(start, min(start + _HASH_STEP, self.size), _HASH_CHUNK):
                digest.update(self._read_at(min(_HASH_CHUNK, self.size - offset), offset))

        if self.size > SLOW_TO_HASH:
            events.emit(Hashing(size=self.size))
        for start in range(0, self.size, _HASH_STEP):
            await blocking(hash_from, start)
        self.set_digest(digest.digest())

    def repack(self, packet_size: int) -> bool:
        if (packets := -(-self.size // packet_size)) > limits.MAX_FILE_PACKETS:
            return False
        self.places = Packets(self._read_at, packet_size, self.size)
        self.packet_size, self.packets = packet_size, packets
        return True

    def set_digest(self, digest: bytes) -> None:
        self.digest, self.final = digest, True

    @property
    def changed(self) -> bool:
        return self._stamp() != self._first_stamp


@contextmanager
def open_file(
    path: str | os.PathLike[str], name: str | None, packet_size: int
) -> Iterator[FileSource]:
    try:
        fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError as error:
        raise InputError(f"cannot read {shown_path(path)}: {error.strerror}") from None

    def stamp() -> tuple[int, int]:
        info = os.fstat(fd)
        return info.st_size, info.st_mtime_ns

    try:
        offered = os.fsencode(name or os.path.basename(path))
        source = FileSource(offered, packet_size, partial(os.pread, fd), size_of(fd, path), stamp)
        source.attributes = attributes_of(os.fstat(fd))
        yield source
    finally:
        os.close(fd)


def attributes_of(info: os.stat_result) -> Attributes:
    """The image of a device is private, whoever may use its node."""
    mode = 0o600 if stat.S_ISBLK(info.st_mode) else info.st_mode & PERMISSIONS
    return Attributes(mode, max(-(2**63), min(info.st_mtime_ns, 2**63 - 1)))


def size_of(fd: int, path: str | os.PathLike[str]) -> int:
    info = os.fstat(fd)
    if stat.S_ISBLK(info.st_mode):
        if size := os.lseek(fd, 0, os.SEEK_END):
            return size
        raise InputError(f"{shown_path(path)} is a device of size 0: check that it has a medium")
    if not stat.S_ISREG(info.st_mode) or (not info.st_size and _has_bytes(fd)):
        producer = "tar c" if stat.S_ISDIR(info.st_mode) else "cat"
        raise InputError(
            f"{shown_path(path)} is not a file of known size: "
            f"pipe it in, with {producer} PATH | pacecast send -"
        )
    return info.st_size


def _has_bytes(fd: int) -> bool:
    """Files in /proc claim to be empty."""
    try:
        return bool(os.pread(fd, 1, 0))
    except OSError:
        return True
