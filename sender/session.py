"""Joins a Sender to its socket, its source and the event loop."""

import asyncio
import errno
import math
import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

from pacecast.channel.local.worker import Worker
from pacecast.channel.udp import sockets
from pacecast.channel.udp.driver import Driver, OnEvent, Ticker, cancelling
from pacecast.channel.udp.reverse_path import ReversePathWatch
from pacecast.protocol.codec import SenderCodec
from pacecast.protocol.jobs import Job
from pacecast.protocol.machine import printable, show_address
from pacecast.protocol.messages import Reason
from pacecast.sender.events import Announcing, TtlUnused, Waiting
from pacecast.sender.live.choice import Chooser
from pacecast.sender.machine import NewGroup, Sender
from pacecast.sender.membership.group import Group
from pacecast.sender.outages import Outages
from pacecast.sender.outcome import Outcome
from pacecast.sender.route import Route
from pacecast.sender.scheduler import Scheduler
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source, SourceError

_PROGRESS_INTERVAL = 0.2
_ROW_INTERVAL = 0.001  # more for each receiver, as its row takes time
_BLOCKED_INTERVAL = 0.25
_LAST_JOB = 2.0
_PATH_INTERVAL = 1.0
_LINK_INTERVAL = 0.02
_OFFLOAD_RATE = 25_000_000  # bytes a second; below it, captures stay easier to read
_ADDRESS_GONE = errno.ENETUNREACH, errno.EINVAL, errno.EADDRNOTAVAIL


async def run_session(
    source: Source,
    scheduler: Scheduler | Chooser,
    codec: SenderCodec,
    route: Route,
    settings: Settings,
    *,
    new_group: NewGroup = Group,
    offload: bool = False,
    on_progress: Callable[[Outcome], None] | None,
    on_event: OnEvent | None,
) -> Outcome:
    progress, forced = Ticker(_PROGRESS_INTERVAL), Ticker(_BLOCKED_INTERVAL)
    paths, reverse_path = Ticker(_PATH_INTERVAL), ReversePathWatch()
    rows, links = Ticker(0), Ticker(_LINK_INTERVAL)
    fragmenting, offered = False, 0
    one_way = None if isinstance(scheduler, Chooser) else scheduler.one_way
    outages = Outages(math.inf if one_way and one_way.redundancy == math.inf else settings.timeout)

    def step(now: float) -> float | None:
        nonlocal offered
        # A full socket holds the data back, but must not stop the timeouts.
        if endpoint.blocked and not forced.due(now):
            return now + _BLOCKED_INTERVAL
        if progress.due(now):
            if source.changed:
                why = "the source changed while it was sent: send it again once it is at rest"
                sender.abort(Reason.SOURCE_FAILED, why, now)
            if fragmenting and paths.due(now):  # no error tells of a narrow path any more
                check_paths(now)
            if on_progress and rows.due(now, _ROW_INTERVAL * sender.receivers):
                on_progress(sender.outcome(now))
        if one_way:
            mind_outages(now)
        endpoint.offload = offload and sender.airtime(_OFFLOAD_RATE) <= 1
        for address, datagrams in sender.poll(now):
            offered += len(datagrams)
            endpoint.send(datagrams, address)
        if job := sender.next_job():
            coding.call(job.run).add_done_callback(partial(finish, job))
        return None if sender.done else sender.deadline

    def mind_outages(now: float) -> None:
        if links.due(now):
            if (fault := route.silent_fault()) and not outages.cut:
                driver.cannot_send(fault)
            outages.cut = bool(fault)
        outages.note(offered, endpoint.refused, sender.slots, now)
        if sender.hold(outages.holding(now)) and outages.hopeless(now):
            why = f"nothing has left this host for {settings.timeout:g} s"
            sender.abort(Reason.ABORTED, why, now)

    def finish(job: Job[Any], future: object) -> None:
        driver.call(partial(sender.finish, job))

    def check_paths(now: float) -> None:
        nonlocal fragmenting
        for address in sender.paths.addresses:
            if (mtu := route.path_mtu(address)) and not sender.paths.on_mtu(address, mtu, now):
                sockets.allow_fragments(sock)
                fragmenting = True

    def on_error(error: OSError) -> None:
        if error.errno == errno.EMSGSIZE and settings.mtu:
            check_paths(driver.now())
        elif error.errno == errno.EMSGSIZE:  # an experiment cannot go on without anyone
            why = f"datagrams of {route.mtu} bytes are too large for the path: lower --mtu"
            sender.abort(Reason.ABORTED, why, driver.now())
        else:
            if route.multicast and error.errno in _ADDRESS_GONE:
                sockets.forget_source(sock, route.interface)
            driver.log_error(error)

    def explained(outcome: Outcome) -> Outcome:
        """If nobody came, add what this host knows of the cause."""
        error, symbols = outcome.error, outcome.slots - source.packets
        if not error and outages.lost > max(0, symbols):
            error = f"{outages.lost:,} datagrams did not leave this host, too many to be repaired"
        if error and not outcome.receivers:
            causes = error, driver.send_failure, reverse_path.finding()
            return replace(outcome, error=". ".join(filter(None, causes)))
        return outcome

    async def read_source() -> None:
        try:
            await source.load(driver.kick, sender.events)
        except SourceError as error:
            sender.abort(Reason.SOURCE_FAILED, str(error), driver.now())
        except (Exception, asyncio.CancelledError) as error:
            if cancelling():
                raise
            why = f"cannot read the source: {printable(str(error) or repr(error))}"
            sender.abort(Reason.SOURCE_FAILED, why, driver.now())
        driver.kick()

    with Driver(step, on_event) as driver, closing(Worker()) as coding:
        sender = Sender(source, scheduler, codec, settings, os.urandom(32), driver.now(), new_group)
        driver.events, driver.on_error = sender.events, on_error
        endpoint = await driver.attach(sock := route.open(), sender.receive)
        endpoint.refused = dict.fromkeys(route.destinations, 0)
        kind = Announcing if one_way else partial(Waiting, receivers=settings.receivers)
        to, local = " ".join(map(show_address, route.destinations)), show_address(endpoint.address)
        sender.events.emit(
            kind(to=to, interface=str(route.interface), address=local, mtu=route.mtu)
        )
        if route.ttl != 1 and not route.multicast:
            sender.events.emit(TtlUnused())
        reader = asyncio.create_task(read_source())
        try:
            await driver.run()
        except asyncio.CancelledError:
            sender.abort(Reason.ABORTED, "the sender was interrupted", driver.now())
            await driver.run()
            raise
        finally:
            reader.cancel()
            readers: list[asyncio.Future[Any]] = [coding.call(tuple), reader]
            await asyncio.wait(readers, timeout=_LAST_JOB)  # before the source closes
            outcome = explained(sender.outcome(driver.now()))
            if on_progress:
                on_progress(outcome)
        return outcome
