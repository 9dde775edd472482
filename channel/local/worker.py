"""Blocking calls, off the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """One daemon thread. `asyncio.to_thread` would hold up the exit for a stuck pipe or lookup."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[tuple[asyncio.Future[Any], Callable[[], Any]] | None]
        self._calls = SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def call(self, function: Callable[..., T], *arguments: Any) -> asyncio.Future[T]:
        """Calls are made in order, and also if nobody waits for them any more."""
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._calls.put((future, lambda: function(*arguments)))
        return future

    def close(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while call := self._calls.get():
            future, function = call
            outcome: tuple[object, Exception | None]
            try:
                outcome = function(), None
            except Exception as error:
                outcome = None, error
            with suppress(RuntimeError):  # the loop has closed
                future.get_loop().call_soon_threadsafe(_resolve, future, *outcome)
            del call, function, outcome  # they may hold megabytes


def _resolve(future: asyncio.Future[Any], result: object, error: Exception | None) -> None:
    if not future.cancelled():
        future.set_result(result) if error is None else future.set_exception(error)


def in_background(function: Callable[[], T]) -> Future[T]:
    """Start one blocking call in a daemon thread, from a thread that has no event loop."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


async def blocking(function: Callable[..., T], *arguments: Any) -> T:
    """Make one blocking call in a thread of its own."""
    with closing(Worker()) as worker:
        return await worker.call(function, *arguments)
