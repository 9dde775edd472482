"""The folder that a tree goes into. All that touches a final name is here.

Rules:
- No path is ever resolved. Each call has one name and the descriptor of the folder that it lies
  in, and follows no link. So nothing can lead outside, whatever was sent or was there.
- Nothing is removed, and a name is replaced only if the caller says so.
"""

import errno
import os
import stat
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from pacecast.channel.local.descriptors import Descriptors
from pacecast.channel.local.durability import rename_new, sync
from pacecast.channel.local.spool import write_at
from pacecast.protocol.manifest import PART, PIECE, TOP, Kind, Manifest
from pacecast.protocol.messages import Status
from pacecast.receiver.failure import Failure, failure_of
from pacecast.receiver.outputs.access import Access, access_of, grant, set_mode, stamp
from pacecast.receiver.outputs.names import BAD_NAME
from pacecast.receiver.outputs.output import shown

READ = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
FOLDER = READ | os.O_DIRECTORY
_CROSSING = b"crossing" + PART.encode()


class Destination:
    """Its methods take the number of an entry."""

    def __init__(self, root: Path, fd: int, manifest: Manifest) -> None:
        self._root, self._fd, self._manifest = root, fd, manifest
        self._entries, self._parents = manifest.entries, manifest.parents
        self._folders = Descriptors(lambda index: self.open(index, FOLDER))

    def folder(self, index: int) -> int:
        """Its descriptor, which is good until the next call."""
        if index in self._folders:
            return self._folders[index]
        fd, chain = self._fd, []
        while index != TOP and index not in self._folders:
            chain.append(index)
            index = self._parents[index]
        for index in reversed(chain):  # from the top down, as recursion would go too deep
            fd = self._folders[index]
        return fd

    def look(self, index: int) -> os.stat_result | None:
        try:
            return os.lstat(self._entries[index].name, dir_fd=self._around(index))
        except FileNotFoundError:
            return None

    def access(self, index: int) -> Access | None:
        return access_of(Path(os.fsdecode(self._entries[index].name)), self._around(index))

    def open(self, index: int, flags: int = READ) -> int:
        return os.open(self._entries[index].name, flags, dir_fd=self._around(index))

    def read_link(self, index: int) -> bytes:
        return os.readlink(self._entries[index].name, dir_fd=self._around(index))

    def stamp_link(self, index: int) -> None:
        entry = self._entries[index]
        times = entry.mtime_ns, entry.mtime_ns
        os.utime(entry.name, ns=times, dir_fd=self._around(index), follow_symlinks=False)

    def make_folder(self, index: int) -> None:
        """It is ours to write in, until it gets its own mode at the end."""
        entry = self._entries[index]
        self._add(index, lambda fd: os.mkdir(entry.name, entry.mode | 0o700, dir_fd=fd))

    def narrow(self, index: int) -> None:
        """Take from a folder what its source does not grant others, before new files go in."""
        mode = stat.S_IMODE(os.fstat(fd := self.folder(index)).st_mode)
        if excess := mode & 0o077 & ~self._entries[index].mode:
            set_mode(fd, mode ^ excess)

    def move_in(self, index: int, staging: int, staged: bytes, replace: bool) -> None:
        """Give a file or a link in the staging folder its final name."""

        def move(fd: int) -> None:
            try:
                self._rename(staging, staged, fd, index, replace)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
                self._copy(staging, staged, fd, index)
                self._rename(fd, _CROSSING, fd, index, replace)
                os.unlink(staged, dir_fd=staging)
                sync(fd)

        self._add(index, move)

    def shown(self, index: int) -> str:
        return shown(self._root / os.fsdecode(self._manifest.path(index)))

    def collision(self, index: int) -> Failure:
        return Failure(
            Status.CANNOT_WRITE,
            f"the name {self.shown(index)} collides with another, as by case or accents on this "
            "file system, or has just been taken: rename one, or receive onto another file system",
        )

    def failure(self, index: int, error: OSError) -> Failure:
        """What to say of an error at an entry."""
        where = self.shown(index)
        if error.errno in (errno.ELOOP, errno.ENOTDIR, errno.EISDIR):
            return Failure(Status.CANNOT_WRITE, f"{where} or its folder was replaced: start again")
        if error.errno == errno.EBUSY:
            cure = "unmount it, or send that file alone"
            return Failure(Status.CANNOT_WRITE, f"{where} is a mount point: {cure}")
        return failure_of(OSError(error.errno, error.strerror, where))

    def close(self) -> None:
        self._folders.close()

    def _around(self, index: int) -> int:
        return self.folder(self._parents[index])

    def _add(self, index: int, add: Callable[[int], None]) -> None:
        fd = self._around(index)
        try:
            try:
                add(fd)
            except PermissionError:  # the folder may be read-only, as its source is
                info = os.fstat(fd)
                if self._parents[index] == TOP or info.st_mode & stat.S_IWUSR:
                    raise
                os.fchmod(fd, stat.S_IMODE(info.st_mode) | stat.S_IWUSR)
                add(fd)
        except FileExistsError:
            raise self.collision(index) from None
        except OSError as error:
            if error.errno not in BAD_NAME:
                raise
            text = f"cannot make {self.shown(index)} ({error.strerror}): if this file system "
            raise Failure(Status.CANNOT_WRITE, f"{text}cannot spell it, rename it") from None

    def _rename(self, source_fd: int, source: bytes, fd: int, index: int, replace: bool) -> None:
        name = self._entries[index].name
        if replace:
            os.rename(source, name, src_dir_fd=source_fd, dst_dir_fd=fd)
        else:
            rename_new(source_fd, source, fd, name)

    def _copy(self, staging: int, staged: bytes, fd: int, index: int) -> None:
        """Onto another file system, which is mounted within the tree."""
        entry = self._entries[index]
        with suppress(FileNotFoundError):
            os.unlink(_CROSSING, dir_fd=fd)
        if entry.kind == Kind.LINK:
            return os.symlink(entry.target, _CROSSING, dir_fd=fd)
        with ExitStack() as files:
            files.callback(os.close, source := os.open(staged, READ, dir_fd=staging))
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
            files.callback(os.close, copy := os.open(_CROSSING, flags, 0o600, dir_fd=fd))
            for offset in range(0, entry.size, PIECE):
                write_at(copy, os.pread(source, PIECE, offset), offset)
            if access := self.access(index):
                grant(copy, access, stamped=True)
            stamp(copy, stat.S_IMODE(os.fstat(source).st_mode), entry.mtime_ns)
            return sync(copy)
