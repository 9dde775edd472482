"""A download's working files, each of which has one writer at a time."""

import errno
import fcntl
import os
import stat
from contextlib import ExitStack, suppress
from pathlib import Path

from pacecast.channel.local.host import fingerprint, machine_ids, state_folders
from pacecast.protocol.manifest import JOURNAL, PART
from pacecast.protocol.messages import Status
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.names import beside
from pacecast.receiver.outputs.output import shown

_NO_LOCKS = errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL


def claim_part(path: Path, mode: int, resources: ExitStack) -> tuple[int, Path, Path]:
    """The open partial file for a final name, its own name, and its journal's."""
    part = beside(path, PART)
    with ExitStack() as attempt:
        fd = open_working_file(part, mode, attempt)
        if _lock(fd, path):
            resources.enter_context(attempt.pop_all())
            return fd, part, beside(path, JOURNAL)
        unused = not os.fstat(fd).st_size
    if unused:
        part.unlink(missing_ok=True)
    # Without locks, as on some NFS mounts, each host has its own files and guards them at home.
    own = path.with_name(f"{path.name}.{machine_ids()[0] >> 32:08x}")
    for folder in state_folders():
        guard = folder / f"lock-{fingerprint(str(own)):016x}"
        with suppress(OSError):
            if _lock(open_working_file(guard, 0o600, resources), path):
                break
    part = beside(own, PART)
    return open_working_file(part, mode, resources), part, beside(own, JOURNAL)


def open_working_file(path: Path, mode: int, resources: ExitStack) -> int:
    planted = Failure(Status.CANNOT_WRITE, f"{shown(path)} is a link or not ours: remove it")
    try:
        fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, mode)
    except OSError as error:
        raise planted if error.errno == errno.ELOOP else error from None
    resources.callback(os.close, fd)
    info = os.fstat(fd)
    if not stat.S_ISREG(info.st_mode) or info.st_nlink > 1:
        raise planted
    return fd


def _lock(fd: int, path: Path) -> bool:
    """Returns False if the file system has no locks."""
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        text = f"another receiver is writing {shown(path)}: give each its own --out"
        raise Failure(Status.CANNOT_WRITE, text) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True
