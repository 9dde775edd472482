"""Temporary files, and how much of their disk they may take."""

import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

SHARE = 2  # the output, or whatever reads it, may need the same disk
_IN_MEMORY = 32 << 20


def temporary_folder() -> Path | None:
    """TMPDIR or the like, or None if there is none and memory can stand in."""
    try:
        return Path(tempfile.gettempdir())
    except FileNotFoundError:
        if not hasattr(os, "memfd_create"):
            raise
    return None


def open_scratch(folder: Path | None, resources: ExitStack) -> tuple[int, int]:
    """A file in that folder or in memory, and the bytes that it should hold at most."""
    if folder:
        return temporary_file(folder, resources), room_in(folder)
    resources.callback(os.close, fd := os.memfd_create("spool"))
    return fd, _IN_MEMORY


def temporary_file(folder: Path, resources: ExitStack) -> int:
    return resources.enter_context(tempfile.TemporaryFile(buffering=0, dir=folder)).fileno()


def room_in(folder: Path) -> int:
    usage = shutil.disk_usage(folder)
    return usage.free // SHARE if usage.total else 1 << 62  # ramfs has no size
