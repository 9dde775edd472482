"""The outputs that are a file with a name.

Rules:
- A file gets its final name only after its digest has matched and it is on the disk.
  The exception is a mount point, which cannot be renamed over: the verified file is copied in.
- A name from the network never follows a link, and never replaces a file unasked.
"""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pacecast.channel.local.durability import sync
from pacecast.channel.local.spool import write_at
from pacecast.protocol.events import EventQueue
from pacecast.protocol.manifest import PERMISSIONS
from pacecast.protocol.messages import Announce, Attributes, Content, Status
from pacecast.receiver.events import Unstamped
from pacecast.receiver.failure import Failure, exists
from pacecast.receiver.outputs.access import access_of, grant, set_mode, stamp
from pacecast.receiver.outputs.claims import claim_part, open_working_file
from pacecast.receiver.outputs.output import Output, check_space, shown
from pacecast.receiver.outputs.partial import PartialFile
from pacecast.receiver.outputs.spool import open_spool
from pacecast.receiver.outputs.store import FileStore

_COPY_BYTES = 1 << 20


class ExistingFile(Output):
    """A file that is in the way, unless it proves to be the very one on offer."""

    path: Path

    def __init__(self, path: Path, attributes: Attributes | None = None) -> None:
        super().__init__()
        self.path, self._attributes = path, attributes

    def open(self, offer: Announce, events: EventQueue) -> None:
        _refuse_folder(self.path)
        info = os.lstat(self.path)
        if offer.content != Content.FILE or not stat.S_ISREG(info.st_mode):
            raise self.reject()
        if info.st_size != offer.size:
            raise self.reject()
        fd = os.open(self.path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        self._resources.callback(os.close, fd)
        self.store = FileStore(fd, offer)
        self._fd, self._packets, self._events = fd, offer.packets, events

    def held(self) -> Iterator[tuple[int, int]]:
        yield 1, self._packets

    def commit(self) -> None:
        if not self._attributes:
            return
        info = os.fstat(self._fd)
        if info.st_nlink == 1:
            _preserve(self._fd, self.path, self._attributes, self._events)
        elif (stat.S_IMODE(info.st_mode), info.st_mtime_ns) != self._attributes:
            self._events.emit(Unstamped(first=shown(self.path)))  # its other names may lie outside

    def reject(self) -> Failure:
        return exists(shown(self.path))


class NewFile(Output):
    """A file is decoded in its .part file. A stream is decoded in a spool and appended to it."""

    path: Path

    def __init__(self, path: Path, overwrite: bool, attributes: Attributes | None = None) -> None:
        super().__init__()
        self.path, self.scratch = path, path.parent
        self._overwrite, self._attributes = overwrite, attributes
        self._partial: PartialFile | None = None
        self._size = 0

    def open(self, offer: Announce, events: EventQueue) -> None:
        _refuse_folder(self.path)
        resources = self._resources
        self._events, self._access = events, access_of(self.path)
        private = self._access or self._attributes  # until it is whole, and gets its own mode
        mode = 0o600 if private else 0o666
        self._fd, self._part, self._journal = claim_part(self.path, mode, resources)
        if private:
            set_mode(self._fd, mode)
        if offer.content == Content.STREAM:
            self.store, self.window = open_spool(offer, self.path.parent, resources, events)
            return
        info = os.fstat(self._fd)
        try:
            check_space(self.path.parent, offer.size - info.st_blocks * 512, "free some space")
        except Failure:
            if not info.st_size:
                self._part.unlink()
            raise
        journal = open_working_file(self._journal, mode, resources)
        self.store = self._partial = PartialFile(self._fd, journal, offer, events)
        self.advice = "The partial file is kept, and a rerun resumes it if the source is unchanged"

    def held(self) -> Iterator[tuple[int, int]]:
        return self._partial.held() if self._partial else iter(())

    def append(self, data: bytes) -> None:
        if self._partial is None and data:
            if not self._size:  # only now: a run that is refused must not erase an earlier one's
                self._journal.unlink(missing_ok=True)
                os.ftruncate(self._fd, 0)
                self.advice = f"What arrived is in {shown(self._part)}"
            write_at(self._fd, data, self._size)
        self._size += len(data)

    def commit(self) -> None:
        os.ftruncate(self._fd, self._size)
        sync(self._fd)
        if not os.path.samestat(os.fstat(self._fd), os.lstat(self._part)):
            raise Failure(Status.CANNOT_WRITE, f"{shown(self._part)} was replaced: start again")
        access = (access_of(self.path) or self._access) if self._overwrite else None
        if access and (lost := grant(self._fd, access, stamped=bool(self._attributes))):
            self._events.emit(lost)
        if self._attributes:  # it stays ours to resume, should we die before it has its name
            stamp(
                self._fd,
                self._attributes.permissions & PERMISSIONS | 0o600,
                self._attributes.mtime_ns,
            )
        self._rename()
        if self._attributes:
            _preserve(self._fd, self.path, self._attributes, self._events)
            sync(self._fd)
        self.advice = ""
        with suppress(OSError):  # the file is whole and named; the rest is tidiness
            self._journal.unlink(missing_ok=True)
            folder = os.open(self.path.parent, os.O_RDONLY)
            self._resources.callback(os.close, folder)
            sync(folder)

    def _rename(self) -> None:
        if not self._overwrite:
            try:
                os.link(self._part, self.path)  # unlike a rename, it fails if the name is taken
            except OSError:  # taken, or a file system without links
                if os.path.lexists(self.path):
                    raise exists(shown(self.path)) from None
            else:
                return self._part.unlink()
        try:
            return os.replace(self._part, self.path)
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.EXDEV):
                raise
        return self._copy_over()

    def _copy_over(self) -> None:
        fd = os.open(self.path, os.O_WRONLY | os.O_NOFOLLOW)
        self._resources.callback(os.close, fd)
        check_space(self.path, self._size - os.fstat(fd).st_blocks * 512, "free some space")
        self.advice = f"{shown(self.path)} is damaged, but {shown(self._part)} is a verified copy"
        for offset in range(0, self._size, _COPY_BYTES):
            write_at(fd, os.pread(self._fd, _COPY_BYTES, offset), offset)
        os.ftruncate(fd, self._size)
        sync(fd)
        self._part.unlink()
        self._fd = fd

    def reject(self) -> Failure:
        self.advice = ""
        self._part.unlink(missing_ok=True)
        self._journal.unlink(missing_ok=True)
        return super().reject()


def _refuse_folder(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        raise Failure(Status.FILE_EXISTS, f"{shown(path)} is a folder: move it away")


def _preserve(fd: int, path: Path, attributes: Attributes, events: EventQueue) -> None:
    if not stamp(fd, attributes.permissions & PERMISSIONS, attributes.mtime_ns):
        events.emit(Unstamped(first=shown(path)))
