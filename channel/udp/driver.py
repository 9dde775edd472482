"""Runs a state machine on the event loop: feed it, flush it, and set its timer."""

import asyncio
import errno
import math
import socket
from collections.abc import Callable
from types import TracebackType
from typing import Self

from pacecast.channel.udp.endpoints import Callbacks, Endpoint, open_endpoint
from pacecast.protocol.events import Event, EventQueue, event
from pacecast.protocol.machine import Address, Batch

OnEvent = Callable[[Event], None]
Handler = Callable[[list[bytes], Address, float], None]


@event
class CannotSend(Event):
    text: str = "cannot send; trying on"
    warning: bool = True
    why: str | None


def cancelling() -> bool:
    """Whether this task was cancelled, and not merely something that a caller's code awaited."""
    return bool((task := asyncio.current_task()) and task.cancelling())


class Driver:
    """`step(now)` sends what is due, and returns its next deadline, or None when it is over."""

    def __init__(self, step: Callable[[float], float | None], on_event: OnEvent | None) -> None:
        self.events = EventQueue()
        """The driver's own, until its owner puts the machine's here."""
        self.on_error: Callable[[OSError], None] = self.log_error
        self.send_failure = ""
        """A sentence on the last datagram that could not be sent."""
        self._step = step
        self._on_event = on_event
        self._loop = asyncio.get_running_loop()
        self._over: asyncio.Future[None] = self._loop.create_future()
        self._endpoints: list[Endpoint] = []
        self._timer: asyncio.TimerHandle | None = None
        self._due = math.inf
        self._running = False
        self.now = self._loop.time

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._running = False
        if self._timer:
            self._timer.cancel()
        for endpoint in self._endpoints:
            endpoint.close()
        self.emit_events()

    async def attach(self, sock: socket.socket, handle: Handler, offload: bool = False) -> Endpoint:
        """Pass a socket's datagrams to `handle`, with the time of arrival, from `run` on."""

        def received(batch: Batch) -> None:
            try:
                for address, datagrams in batch if self._running else ():
                    handle(datagrams, address, self.now() - endpoint.waited)
            except Exception as error:
                self._stop(error)

        def failed(error: OSError) -> None:
            self.events.drop("could not be sent")
            self.on_error(error)

        def overflowed(count: int) -> None:
            self.events.drop("the send queue was full", count)

        callbacks = Callbacks(received, self.kick, failed, overflowed)
        try:
            endpoint = await open_endpoint(sock, callbacks, offload)
        except BaseException:
            sock.close()
            raise
        self._endpoints.append(endpoint)
        return endpoint

    async def run(self) -> None:
        """Wait until it is over. If this is cancelled the machine goes on, and can say goodbye."""
        self._running = not self._over.done()
        self.kick()
        await asyncio.shield(self._over)

    def call(self, action: Callable[[float], None]) -> None:
        """Give the machine some input with the time, and then take a step."""
        if self._running:
            try:
                action(self.now())
            except Exception as error:
                self._stop(error)
            self.kick()

    def kick(self) -> None:
        """Take a step now."""
        if not self._running:
            return
        try:
            deadline = self._step(self.now())
            self.emit_events()
        except Exception as error:
            self._stop(error)
            return
        if deadline is None:
            self._stop(None)
        elif deadline < self._due:  # an early step is harmless, and cheaper than a new timer
            if self._timer:
                self._timer.cancel()
            self._due, self._timer = deadline, self._loop.call_at(deadline, self._ring)

    def emit_events(self) -> None:
        for news in self.events.take():
            if self._on_event:
                self._on_event(news)

    def log_error(self, error: OSError) -> None:
        refused = error.errno == errno.EPERM
        firewall = "a firewall on this host refuses the datagrams"
        self.cannot_send(firewall if refused else str(error.strerror))

    def cannot_send(self, why: str) -> None:
        self.send_failure = f"Sending failed meanwhile: {why}"
        self.events.emit(CannotSend(why=why))

    def _ring(self) -> None:
        self._due, self._timer = math.inf, None
        self.kick()

    def _stop(self, error: Exception | None) -> None:
        self._running = False
        if self._over.done():
            return
        if error is None:
            self._over.set_result(None)
        else:
            self._over.set_exception(error)


class Ticker:
    """Tells when an interval has passed, for work that rides on a machine's steps."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._next = -math.inf

    def due(self, now: float, extra: float = 0.0) -> bool:
        if now < self._next:
            return False
        self._next = now + self._interval + extra
        return True
