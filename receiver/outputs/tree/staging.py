"""A private folder, in which each file and link has its entry's number until it is verified."""

import errno
import io
import os
import stat
from contextlib import ExitStack, suppress
from pathlib import Path

from pacecast.channel.local.descriptors import Descriptors
from pacecast.protocol.messages import Status
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.output import shown
from pacecast.receiver.outputs.tree.destination import FOLDER

_WRITE = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK
_SCRATCH = "scratch"


class Staging:
    def __init__(self, path: Path, resources: ExitStack) -> None:
        self._path = path
        self._planted = Failure(Status.CANNOT_WRITE, f"{shown(path)} is not ours: remove it")
        with suppress(FileExistsError):
            path.mkdir(0o700)
        try:
            self.fd = os.open(path, FOLDER)
        except OSError as error:
            raise self._planted if error.errno in (errno.ELOOP, errno.ENOTDIR) else error from None
        resources.callback(os.close, self.fd)
        with suppress(FileNotFoundError):
            os.unlink(_SCRATCH, dir_fd=self.fd)
        self.scratch = os.open(_SCRATCH, _WRITE | os.O_EXCL, 0o600, dir_fd=self.fd)
        """An empty file."""
        self._close_scratch = resources.enter_context(io.FileIO(self.scratch)).close
        # Not our user id: FAT and NFS may show another for all that we make.
        if os.fstat(self.fd).st_uid != os.fstat(self.scratch).st_uid:
            raise self._planted
        self.files = Descriptors(self._open, 64)
        resources.callback(self.files.close)

    def add_link(self, index: int, target: bytes) -> None:
        with suppress(FileNotFoundError):
            os.unlink(str(index), dir_fd=self.fd)
        os.symlink(target, str(index), dir_fd=self.fd)

    def usage(self) -> int:
        with os.scandir(self.fd) as items:
            return sum(item.stat(follow_symlinks=False).st_blocks for item in items) * 512

    def empty(self) -> None:
        self.files.close()
        for name in os.listdir(self.fd):
            if name != _SCRATCH:
                os.unlink(name, dir_fd=self.fd)

    def remove(self) -> None:
        self.empty()
        self._close_scratch()  # NFS and FUSE keep a name for a file that is open
        os.unlink(_SCRATCH, dir_fd=self.fd)
        self._path.rmdir()

    def _open(self, index: int) -> int:
        fd = os.open(str(index), _WRITE, 0o600, dir_fd=self.fd)
        info = os.fstat(fd)
        if not stat.S_ISREG(info.st_mode) or info.st_nlink > 1:
            os.close(fd)
            raise self._planted
        return fd
