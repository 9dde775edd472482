"""Who may use a file: what its replacement must keep, and may never widen."""

import errno
import os
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pacecast.receiver.events import OwnerLost

_ACLS = "system.posix_acl_access", "system.nfs4_acl"
_LABELS = "security.selinux", "security.SMACK64"
_UNSUPPORTED = errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS  # as FAT says, which has no modes


@dataclass(frozen=True)
class Access:
    owner: int
    group: int
    mode: int
    """Without set-id bits, which new content must not inherit."""
    attributes: dict[str, bytes]


def access_of(path: Path, folder: int | None = None) -> Access | None:
    """That of the regular file with this name, if there is one. `folder` is a descriptor."""
    try:
        info = os.lstat(path, dir_fd=folder)
    except OSError:
        return None
    if not stat.S_ISREG(info.st_mode):
        return None
    attributes = {}
    if folder is not None:  # `getxattr` takes no folder, and the file may not be ours to open
        path = Path(f"/proc/self/fd/{folder}", path)
    for name in (*_ACLS, *_LABELS):
        with suppress(OSError, AttributeError):  # only Linux has these calls
            attributes[name] = os.getxattr(path, name, follow_symlinks=False)
    return Access(info.st_uid, info.st_gid, info.st_mode & 0o777, attributes)


def grant(fd: int, access: Access, stamped: bool = False) -> OwnerLost | None:
    """Give an open file that access, or less where that is not in our power.

    One that is then `stamped` with its source's bits needs its ACL in any case, as that can deny.
    """
    for ids in (-1, access.group), (access.owner, -1):
        with suppress(OSError):
            os.fchown(fd, *ids)
    info = os.fstat(fd)
    with suppress(OSError, AttributeError):
        os.removexattr(fd, _ACLS[0])  # one that it has inherited from the folder
    mode, exact = access.mode, info.st_gid == access.group
    has_acl = bool(access.attributes.keys() & _ACLS)
    if not exact:  # the old group's members now count as others, and others may be in ours
        common = mode >> 3 & mode & 0o7
        mode = mode & 0o700 | common * 0o11
    # With an ACL the group's bits are only its mask, so they come with the ACL or not at all.
    set_mode(fd, mode & 0o700 if has_acl else mode)
    for name, value in access.attributes.items():
        if exact or stamped or name in _LABELS:
            with suppress(OSError):
                os.setxattr(fd, name, value)
    kept = exact and info.st_uid == access.owner
    return None if kept else OwnerLost(was=f"{access.owner}:{access.group}")


def stamp(fd: int, mode: int, mtime_ns: int) -> bool:
    """Give a file its source's mode and time. Returns False if that is not in our power."""
    timed = _attempt(lambda: os.utime(fd, ns=(time.time_ns(), mtime_ns)))
    return set_mode(fd, mode) and timed


def set_mode(fd: int, mode: int) -> bool:
    return _attempt(lambda: os.fchmod(fd, mode))


def _attempt(change: Callable[[], None]) -> bool:
    try:
        change()
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
        return False
    return True
