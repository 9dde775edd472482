"""The partial files of transfers that nobody has sent again, which would fill a disk in the end."""

import fcntl
import os
import shutil
import stat
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from pacecast.protocol.manifest import JOURNAL, PART, STAGING

KEPT_SECONDS = 7 * 24 * 3600


def remove_leftovers(folder: Path) -> list[Path]:
    """Only this user's go, and none that is in use. No sender can give a file such a name."""
    removed = []
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):
                if entry.name.endswith(PART) and _remove(Path(entry.path)):
                    removed.append(Path(entry.path))
    return removed


def _remove(part: Path) -> bool:
    info = part.lstat()
    ours = stat.S_ISREG(info.st_mode) and info.st_uid == os.geteuid()
    if not ours or time.time() - info.st_mtime < KEPT_SECONDS:
        return False
    with ExitStack() as held:
        held.callback(os.close, fd := os.open(part, os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK))
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        stem = part.name.removesuffix(PART)
        part.with_name(stem + JOURNAL).unlink(missing_ok=True)
        with suppress(FileNotFoundError):  # only a tree has one
            if (staging := part.with_name(stem + STAGING)).lstat().st_uid == info.st_uid:
                shutil.rmtree(staging)
        part.unlink()
    return True
