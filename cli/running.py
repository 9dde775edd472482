"""Runs a service until it ends or a signal stops it."""

import errno
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TextIO, TypeVar

T = TypeVar("T")

_GONE = errno.EIO, errno.EPIPE, errno.EBADF
_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


class Interrupted(BaseException):
    """SIGINT or SIGTERM."""

    def __init__(self, number: int) -> None:
        self.signal = number


def run(service: Coroutine[Any, Any, T]) -> T:
    """A signal cancels the service, which then has a moment to tell its peers."""
    import asyncio

    caught: list[int] = []
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    async def guarded() -> T:
        task = asyncio.ensure_future(service)

        # The loop's own handlers would end with it, and leave a moment in which a signal kills.
        def stop(number: int, frame: object) -> None:
            caught.append(number)
            if not task.done():
                task.get_loop().call_soon_threadsafe(task.cancel)

        for number in handlers:
            signal.signal(number, stop)
            signal.siginterrupt(number, False)
        return await task

    gc.freeze()  # or each full collection, and the exit, would walk through every module
    try:
        result = asyncio.run(guarded())
        if caught:  # it has ended well on request, and `timeout` asks twice
            handlers = dict.fromkeys(handlers, signal.SIG_IGN)
        return result
    except asyncio.CancelledError:
        raise Interrupted(caught[0]) from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def despite_hangup(
    stream: TextIO, on_full: Callable[[OSError], None] = lambda error: None
) -> Iterator[None]:
    """Output that nobody reads, or that finds no room, is dropped, and fails no transfer."""
    try:
        yield
        stream.flush()
    except (OSError, SystemExit) as error:
        cause = error.__context__ if isinstance(error, SystemExit) else error  # rich exits
        if not (isinstance(cause, OSError) and cause.errno in (*_GONE, *_FULL)):
            raise
        with ExitStack() as files:
            files.callback(os.close, original := os.dup(fd := stream.fileno()))
            files.callback(os.close, nowhere := os.open(os.devnull, os.O_WRONLY))
            os.dup2(nowhere, fd)
            if cause.errno in _FULL:  # there may be room for the next line
                stream.flush()
                os.dup2(original, fd)
                on_full(cause)


def fill_closed_streams() -> None:
    """Or the next file to be opened would take the number of one, and be written to by mistake."""
    while (fd := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(fd)
    sys.stdout = sys.stdout or open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = sys.stderr or open(2, "w", errors="replace", closefd=False)  # noqa: SIM115


def end_with_parent() -> None:
    """Stop when standard input closes, which it does however the parent ends."""

    def watch() -> None:
        while os.read(0, 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()
