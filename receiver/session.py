"""Joins a Receiver to its sockets, its disk thread, its sink and the event loop."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

from pacecast.channel.local.worker import Worker
from pacecast.channel.udp.driver import Driver, OnEvent, Ticker, cancelling
from pacecast.channel.udp.reverse_path import ReversePathWatch
from pacecast.protocol.errors import TransferError
from pacecast.protocol.jobs import Job
from pacecast.protocol.messages import Status
from pacecast.receiver.events import Unrecorded
from pacecast.receiver.failure import Failure, failure_of
from pacecast.receiver.ledger import Ledger
from pacecast.receiver.machine import Receiver
from pacecast.receiver.receipt import Receipt
from pacecast.receiver.target import Sink

_PROGRESS_INTERVAL = 0.2
_LONGEST_REST_WITH_SINK = 0.02
_CLOSING_SECONDS = 10.0


class Session:
    def __init__(
        self,
        machine: Receiver,
        sink: Sink | None,
        on_progress: Callable[[Receipt], None] | None,
        on_event: OnEvent | None,
        ledger: Ledger,
        resources: ExitStack,
    ) -> None:
        self.machine, self._sink, self._on_progress = machine, sink, on_progress
        self._ledger = ledger
        self._disk = resources.enter_context(closing(Worker()))
        self._driver = resources.enter_context(Driver(self._step, on_event))
        self._driver.events = machine.events
        self._progress = Ticker(_PROGRESS_INTERVAL)
        self._may_feed = asyncio.Event()
        self._reverse_path = ReversePathWatch()
        self._mute = False

    async def attach(self, sock: socket.socket, own: socket.socket | None) -> None:
        """`own` is for unicast, if others on this host may share `sock`."""
        receive = self.machine.receive
        self._incoming = self._outgoing = await self._driver.attach(sock, receive)
        if own:
            self._outgoing = await self._driver.attach(own, partial(receive, group=False))

    async def run(self) -> Receipt:
        driver, machine = self._driver, self.machine
        feeder = asyncio.create_task(self._feed())
        try:
            await driver.run()
        except asyncio.CancelledError:
            if not machine.committing:
                feeder.cancel()
                machine.fail(Failure(Status.INTERRUPTED, "interrupted"), driver.now())
            await self._wind_up()
            raise
        finally:
            if not feeder.cancelling():  # or that would cut the sink's own clean-up short
                feeder.cancel()
            ended = driver.now()
            if machine.download:
                receipt = machine.receipt(ended)
                if receipt.verified and not machine.download.lockstep:
                    self._disk.call(self._record)
                closed = self._disk.call(machine.download.delivery.closing_job())
                if receipt.verified and self._on_progress:
                    self._on_progress(receipt)
                await asyncio.wait([closed, feeder], timeout=_CLOSING_SECONDS)
        if machine.failure:
            advice = [driver.send_failure, self._reverse_path.finding()]
            if machine.download:
                advice = [machine.download.delivery.writer.output.advice]
            text = ". ".join(filter(None, [str(machine.failure), *advice]))
            raise TransferError(text) from machine.failure.__cause__
        return machine.receipt(ended)

    async def _wind_up(self) -> None:
        """A commit cannot be undone, so more cancellations cut it short only once it hangs."""
        driver, machine = self._driver, self.machine
        patient_until = driver.now() + _CLOSING_SECONDS
        while True:
            with suppress(asyncio.CancelledError):
                return await driver.run()
            committing = machine.committing and machine.status == Status.RUNNING
            if not committing or driver.now() > patient_until:
                return None

    def abandon(self, why: str) -> None:
        """Fail without telling the sender, which then keeps our place until its timeout."""
        if not self.machine.committing:
            self._mute = True
            self._driver.call(partial(self.machine.fail, Failure(Status.CUT_OFF, why)))

    def _record(self) -> None:
        if not self._ledger.complete(self.machine.transfers):
            self.machine.events.emit(Unrecorded())

    def _step(self, now: float) -> float | None:
        machine = self.machine
        if job := machine.next_job(now):
            self._disk.call(job.run).add_done_callback(partial(self._finish, job))
        for address, datagrams in machine.poll(now):
            if not self._mute:
                self._outgoing.send(datagrams, address)
        rest = machine.leisure
        self._incoming.rest = min(rest, _LONGEST_REST_WITH_SINK) if self._sink else rest
        if self._on_progress and machine.status == Status.RUNNING and self._progress.due(now):
            self._on_progress(machine.receipt(now))
        return None if machine.done else machine.deadline

    def _finish(self, job: Job[Any], future: object) -> None:
        self._driver.call(partial(self.machine.finish, job))
        if self._sink:
            self._may_feed.set()

    async def _feed(self) -> None:
        machine, driver = self.machine, self._driver
        while self._sink:
            await self._may_feed.wait()
            self._may_feed.clear()
            try:
                while (piece := machine.next_piece()) is not None:
                    if piece:
                        await self._sink(piece)
            except (Exception, asyncio.CancelledError) as error:
                if cancelling():
                    raise
                machine.fail(failure_of(error), driver.now())
            driver.kick()
