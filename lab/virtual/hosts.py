"""The two state machines as nodes. Each does what its session does on a real host."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from pacecast.channel.link import Link
from pacecast.lab.virtual.network import Network, Node
from pacecast.protocol.events import Event
from pacecast.protocol.jobs import Job
from pacecast.protocol.machine import Address
from pacecast.protocol.messages import Status
from pacecast.receiver.machine import Receiver
from pacecast.sender.machine import Sender
from pacecast.sender.outcome import Outcome

if TYPE_CHECKING:
    from pacecast.channel.udp.capture import Capture

Machine = TypeVar("Machine", Sender, Receiver)


class Host(Node, Generic[Machine]):
    def __init__(
        self, network: Network, address: Address, machine: Machine, link: Link | None = None
    ) -> None:
        super().__init__(network, address, link)
        self.machine: Machine = machine
        self.ended: float | None = None
        """When it ended by itself."""
        self.on_event: Callable[[Event], object] = lambda event: None

    def step(self, now: float) -> float:
        for address, datagrams in self.machine.poll(now):
            self.send(address, datagrams)
        for event in self.machine.events.take():
            self.on_event(event)
        if self.machine.done:
            self.ended = now
            self.kill()
        return self.machine.deadline

    def send(self, address: Address, datagrams: list[bytes]) -> None:
        self.network.send(self, address, datagrams)


class SenderHost(Host[Sender]):
    capture: "Capture | None" = None

    def receive(self, datagrams: list[bytes], source: Address, group: bool) -> None:
        if self.capture:
            for datagram in datagrams:
                self.capture.received(self.address, source, datagram)
        self.machine.receive(datagrams, source, self.network.now)

    def send(self, address: Address, datagrams: list[bytes]) -> None:
        if self.capture:
            self.capture.sent(self.address, address, datagrams)
            self.capture.flush()
        super().send(address, datagrams)

    def step(self, now: float) -> float:
        deadline = super().step(now)
        if self.alive and (job := self.machine.next_job()):
            job.run()
            self.machine.finish(job, now)
            return now
        return deadline

    @property
    def outcome(self) -> Outcome:
        return self.machine.outcome(self.network.now)


class ReceiverHost(Host[Receiver]):
    disk_seconds = 0.0
    """How long each job takes."""
    gathers = 0
    """How many bytes of a flow it may leave unread, to save wake-ups as a real endpoint does."""
    finished: float | None = None
    """When it had its verified copy."""
    _job: Job[Any] | None = None
    _job_ends = 0.0
    _read_at, _taken = -math.inf, 0

    def receive(self, datagrams: list[bytes], source: Address, group: bool) -> None:
        self.machine.receive(datagrams, source, self.network.now - self.waited, group)
        self._taken += sum(map(len, datagrams))

    def step(self, now: float) -> float:
        if self._taken and self.gathers:
            elapsed, self._read_at = now - self._read_at, now
            rest, self._taken = min(self.machine.leisure, elapsed * self.gathers / self._taken), 0
            if now <= self.reads_from or elapsed < rest:
                self.reads_from = now + rest
        self._work(now)
        if self.finished is None and self.machine.status == Status.VERIFIED:
            self.finished = now
        return super().step(now)

    def take_pieces(self) -> None:
        """The part of a sink."""

    def kill(self) -> None:
        super().kill()
        if self.machine.download and self.ended is not None and self._job is None:
            self.machine.download.delivery.closing_job()()

    def _work(self, now: float) -> None:
        """The part of the disk thread."""
        while True:
            self.take_pieces()
            if self._job is None and (job := self.machine.next_job(now)):
                self._job, self._job_ends = job, now + self.disk_seconds
            if self._job is None:
                return
            if now < self._job_ends:
                self.wake(self._job_ends)
                return
            job, self._job = self._job, None
            job.run()
            self.machine.finish(job, now)
