"""Getting bytes onto the medium itself, and under their names."""

import errno
import fcntl
import os
from contextlib import suppress
from functools import cache
from typing import Any

_RENAME_NOREPLACE = 1
_UNSUPPORTED = errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP


def sync(fd: int) -> None:
    """On macOS `fsync` leaves them in the drive's cache."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # network file systems lack it
            fcntl.fcntl(fd, full)
            return
    os.fsync(fd)


def sync_file_system(fd: int) -> None:
    """All of the one that a file lies on. For many small files, that is far cheaper than `sync`."""
    if not _call("syncfs", fd):
        os.sync()
        sync(fd)


def rename_new(source_folder: int, source: bytes, folder: int, name: bytes) -> None:
    """Rename, unless the name is taken."""
    if _call("renameat2", source_folder, source, folder, name, _RENAME_NOREPLACE):
        return None
    try:
        os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return os.rename(source, name, src_dir_fd=source_folder, dst_dir_fd=folder)
    raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))


def _call(name: str, *arguments: int | bytes) -> bool:
    """Make one of Linux's calls that `os` lacks. Returns False if it cannot be had here."""
    library, get_errno = _libc()
    if not (function := getattr(library, name, None)):
        return False
    if not function(*arguments):
        return True
    if (number := get_errno()) in _UNSUPPORTED:
        return False
    raise OSError(number, os.strerror(number))


@cache
def _libc() -> tuple[Any, Any]:
    try:
        import ctypes

        return ctypes.CDLL(None, use_errno=True), ctypes.get_errno
    except (ImportError, OSError):  # a Python without libffi, or a static one
        return None, None
