"""What `--out` names: checked at the start, and again when a transfer comes. Any call may block."""

import os
import stat
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from pacecast.channel.local.pipes import PipeSink
from pacecast.channel.notation import shown_path
from pacecast.protocol.errors import InputError
from pacecast.protocol.messages import Status
from pacecast.receiver.failure import Failure
from pacecast.receiver.outputs.device import claim_device

Sink = Callable[[bytes], Awaitable[object]]


class Target:
    def __init__(self, out: str | os.PathLike[str] | Sink) -> None:
        self.sink = out if callable(out) else None
        self.fd = out.fd if isinstance(out, PipeSink) else None
        self.path: Path | None = None
        """Where it led at the start."""
        try:
            _check_sink(self.fd)
            if not callable(out):
                self.path = _check_path(out)
                self._given, self._kind = Path(out).absolute(), _kind(self.path)
        except Failure as failure:
            raise InputError(str(failure)) from None

    def locate(self) -> Path | None:
        """Where it leads now: a disk that was plugged in again may have another's old name."""
        if self.path is None:
            _check_sink(self.fd)
            return None
        path = Path(os.path.realpath(self._given))
        if self._kind not in (_kind(path), "file"):  # or a new file would take its name
            text = f"the {self._kind} {shown_path(self._given)} has gone: bring it back"
            raise Failure(Status.CANNOT_WRITE, text)
        return self.path if self._kind == "file" else path


def _kind(path: Path) -> str:
    return "disk" if path.is_block_device() else "folder" if path.is_dir() else "file"


def _check_sink(fd: int | None) -> None:
    """The shell may have opened a disk for us, without asking whether it is in use."""
    if fd is not None and stat.S_ISBLK(os.fstat(fd).st_mode):
        with suppress(OSError):
            if os.access(path := os.readlink(f"/proc/self/fd/{fd}"), os.R_OK | os.W_OK):
                os.close(claim_device(Path(path)))


def _check_path(out: str | os.PathLike[str]) -> Path:
    path = Path(os.path.realpath(out))
    if path.is_block_device():
        os.close(claim_device(path))
        return path
    if os.fspath(out).endswith(os.sep) and not path.is_dir():
        raise InputError(f"there is no folder {shown_path(out)}: make it first")
    folder = path if path.is_dir() else path.parent
    if not folder.is_dir():
        raise InputError(f"there is no folder {shown_path(folder)}: make it first")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {shown_path(folder)}: it is read-only; choose another")
    if path.exists() and not (path.is_dir() or path.is_file()):
        raise InputError(f"{shown_path(out)} is not a file, a folder or a disk: pass it as a sink")
    return path
