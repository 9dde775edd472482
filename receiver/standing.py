"""A receiver that takes transfer after transfer.

Rules:
- Each round has its own sockets, threads and state machine, and ends with one transfer or none.
  Only a bounded list of the transfers that were tried outlasts it.
- What is wrong at the start is raised, as it is probably a mistake. Once it has listened, nothing
  that a sender, a link or a disk does ends it.
- A transfer is tried again only if it was cut off, and ever less often while that gains nothing.
"""

import asyncio
import math
import os
import socket
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pacecast.channel.local.worker import blocking
from pacecast.channel.udp import interfaces, sockets
from pacecast.channel.udp.addresses import resolve
from pacecast.protocol.errors import InputError, PacecastError, TransferError
from pacecast.protocol.events import Event, event
from pacecast.protocol.machine import Address, printable
from pacecast.protocol.messages import Status
from pacecast.receiver.events import Listening, SmallSocketBuffer, Unconfined
from pacecast.receiver.leftovers import remove_leftovers
from pacecast.receiver.machine import Receiver
from pacecast.receiver.receipt import Receipt
from pacecast.receiver.service import Request, interface_for, listen_at, open_session
from pacecast.receiver.session import Session
from pacecast.receiver.target import Sink, Target

_PAUSE = 1.0
_MAX_TRIED = 1024
_TIDY_INTERVAL = 3600.0


@event
class Waiting(Event):
    text: str = "still waiting"
    why: str


@event
class CannotListen(Event):
    text: str = "cannot listen; trying on"
    warning: bool = True
    why: str


@event
class RemovedLeftover(Event):
    text: str = "removed a partial file that nobody has resumed for a week"
    path: str


async def receive_forever(
    listen: str, out: str | os.PathLike[str] | Sink, **options: Any
) -> AsyncGenerator[Receipt, None]:
    """A Receipt for each transfer, which is `verified` or has an `error`.

    The arguments are those of `receive`. Nothing is received while the loop's body runs.
    """
    request = await Request.of(**options)
    if request.number:
        raise InputError("--number is for one experiment: leave --forever out")
    station = _Station(listen, await blocking(Target, out), request)
    while True:
        if receipt := await station.round():
            yield receipt


class Tried:
    """The transfers that have been joined, and until when to leave each alone."""

    def __init__(self) -> None:
        self.until: dict[int, float] = {}
        self._pauses: dict[int, float] = {}

    def note(self, transfer: int, cut_off: bool, gained: bool, now: float) -> None:
        self.until.pop(transfer, None)
        before = self._pauses.get(transfer, 0)
        pause = math.inf if not cut_off else _PAUSE if gained else max(_PAUSE, 2 * before)
        self.until[transfer], self._pauses[transfer] = now + pause, pause
        if len(self.until) > _MAX_TRIED:
            oldest = next(iter(self.until))
            del self.until[oldest], self._pauses[oldest]


class _Station:
    def __init__(self, listen: str, target: Target, request: Request) -> None:
        self._listen, self._target, self._on_event = listen, target, request.on_event
        self._request = replace(request, wait=max(request.wait, _PAUSE), on_event=self._tell)
        self._now = asyncio.get_running_loop().time
        self._tried = Tried()
        self._port = 0  # once it has listened
        self._said: dict[type[Event], Event] = {}
        self._tidied = -math.inf

    async def round(self) -> Receipt | None:
        await self._tidy()
        place = await self._place()
        address, skipped = place.sock.getsockname(), self._tried.until
        self._port, error = address[1], None
        async with open_session(
            self._request, self._target, place, self._now(), skipped
        ) as session:
            watch = asyncio.create_task(self._watch(session, address, place.interface))
            try:
                receipt = await session.run()
            except TransferError as failure:
                error = str(failure)
            finally:
                watch.cancel()
        machine = session.machine
        if error is not None:
            if not machine.download:
                self._tell(Waiting(why=error))
                return None
            receipt = replace(machine.receipt(self._now()), error=error)
        self._note(machine, receipt)
        return receipt

    async def _place(self) -> sockets.Listening:
        """Wait until there is somewhere to listen."""

        def attempt() -> sockets.Listening:
            same_port = address[0], address[1] or self._port, *address[2:]
            return listen_at(same_port, self._request.interface)

        while True:
            try:
                address = await resolve(self._listen)
                return await interfaces.when_ready(attempt, math.inf, self._tell)
            except (PacecastError, OSError) as error:
                if not self._port:
                    raise
                self._tell(CannotListen(why=str(error)))
            await asyncio.sleep(_PAUSE)

    async def _watch(
        self, session: Session, address: Address, interface: sockets.Interface | None
    ) -> None:
        """A socket does not say when its interface has gone, or is no longer the one to use."""
        while interface:
            await asyncio.sleep(_PAUSE)
            with suppress(PacecastError, OSError):
                if interface.index not in dict(socket.if_nameindex()):
                    return session.abandon(f"interface {printable(interface.device)} has gone")
                if session.machine.download:
                    continue
                if interface_for(address, self._request.interface) != interface:
                    return session.abandon("the network has changed")
        return None

    def _note(self, machine: Receiver, receipt: Receipt) -> None:
        cut_off = machine.status == Status.CUT_OFF
        for transfer in machine.transfers:
            self._tried.note(transfer, cut_off, receipt.heard > 0, self._now())

    async def _tidy(self) -> None:
        if self._target.path and self._now() - self._tidied >= _TIDY_INTERVAL:
            self._tidied = self._now()
            for path in await blocking(remove_leftovers, self._target.path):
                self._tell(RemovedLeftover(path=printable(str(path))))

    def _tell(self, news: Event) -> None:
        """How things stand is told only when it has changed."""
        if isinstance(news, Listening | SmallSocketBuffer | Unconfined | Waiting | CannotListen):
            if self._said.get(type(news)) == news:
                return
            self._said[type(news)] = news
        if isinstance(news, CannotListen | interfaces.AwaitingAddress):
            self._said.pop(Listening, None)
        elif isinstance(news, Listening):
            self._said.pop(CannotListen, None)
        if self._on_event:
            self._on_event(news)
