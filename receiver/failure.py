"""Why a receiver failed: the status for the sender, and the words for the user."""

import errno

from pacecast.protocol.errors import TransferError
from pacecast.protocol.machine import printable
from pacecast.protocol.messages import Reason, Status

_FAREWELLS = {
    Reason.ABORTED: "the sender stopped before the end: see its output, and start both again",
    Reason.SOURCE_FAILED: "the sender's source changed or could not be read: send it again",
    Reason.SILENT: "the sender gave up on this receiver, as it got no feedback for too long: "
    "start it again, or raise the sender's --timeout",
    Reason.DEAF: "the sender gave up on this receiver, as its announcements arrive but no data: "
    "try a smaller --mtu on the sender",
    Reason.LAGGING: "the sender gave up on this receiver, as it fell a whole spool behind: "
    "raise the sender's --spool, or use --on-lag wait",
    Reason.STALLED: "the sender gave up on this receiver, as its output stalled for too long: "
    "raise the sender's --timeout",
    Reason.REPLACED: "another receiver with the same host name and output took this one's place",
    Reason.FULL: "the sender has as many receivers as it can serve: try again later",
    Reason.TOO_LATE: "the start of the stream has left the sender's spool: "
    "join sooner, or raise the sender's --spool",
    Reason.SMALL_WINDOW: "the spool here is too small for the sender's blocks: free some space, "
    "or for a pipe set TMPDIR",
    Reason.WRONG_NUMBER: "the sender runs an experiment, in which each receiver needs its own "
    "--number, counting from 1",
}
_CURES = {
    errno.ENOSPC: "free some space and start again",
    errno.EDQUOT: "free some space and start again",
    errno.ENAMETOOLONG: "rename it, or receive onto another file system",
    errno.EPIPE: "the program that reads it has ended",
    errno.EACCES: "choose a folder that you can write to",
    errno.EROFS: "choose a folder that you can write to",
}


class Failure(TransferError):
    def __init__(self, status: Status, text: str) -> None:
        super().__init__(text)
        self.status = status


def exists(path: str) -> Failure:
    return Failure(Status.FILE_EXISTS, f"{path} exists: move it, or use --overwrite")


def dismissed(reason: Reason) -> Failure:
    ended = "the sender ended the transfer before this receiver had it all: its output says why"
    return Failure(Status.CUT_OFF, _FAREWELLS.get(reason, ended))


def failure_of(error: BaseException) -> Failure:
    """What to say of an error from the output, or from the caller's sink."""
    if isinstance(error, Failure):
        return error
    if not isinstance(error, OSError):
        failure = Failure(Status.CANNOT_WRITE, f"the output failed: {printable(repr(error))}")
        failure.__cause__ = error
        return failure
    what = printable(str(error.filename)) if error.filename else "the output"
    cure = f": {_CURES[error.errno]}" if error.errno in _CURES else ""
    return Failure(Status.CANNOT_WRITE, f"cannot write {what} ({error.strerror or error}){cure}")
