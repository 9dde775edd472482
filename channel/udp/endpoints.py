"""UDP endpoints: a portable one on asyncio-dgram, and one for Linux that moves whole batches."""

import asyncio
import errno
import mmap
import os
import socket
import sys
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from pacecast.channel.udp import batches
from pacecast.protocol.errors import InputError
from pacecast.protocol.machine import Address, Batch

_DRAIN_BYTES = 1 << 21
_DRAIN_CALLS = 24
_SHORTEST_REST = 0.001
_MAX_QUEUE = 4096
_NO_OFFLOAD = (errno.EINVAL, errno.EIO, errno.ENOPROTOOPT, errno.EMSGSIZE)


@dataclass(frozen=True)
class Callbacks:
    received: Callable[[Batch], None]
    ready: Callable[[], None]
    """All that had come has been passed on, or all that was queued has gone."""
    failed: Callable[[OSError], None]
    """A datagram could not be sent, and counts as lost."""
    overflowed: Callable[[int], None] = lambda count: None
    """So many were lost, as the socket has been full for too long."""


class Endpoint(ABC):
    def __init__(self, sock: socket.socket, callbacks: Callbacks) -> None:
        self.address: Address = sock.getsockname()
        self.rest = 0.0
        """How long arrivals may be left to gather after a read, to save wake-ups."""
        self.waited = 0.0
        """How long the newest datagram that it passes on was left so."""
        self.offload = False
        """Whether to use segmentation offload, where there is any."""
        self.refused: dict[Address, int] = {}
        """How many datagrams the system would not take, for each address that is put here."""
        self._sock = sock
        self._callbacks = callbacks
        self._queue: deque[tuple[list[bytes], Address]] = deque()
        self._queued = 0

    @property
    def blocked(self) -> bool:
        """Whether datagrams are waiting for room in the socket."""
        return bool(self._queue)

    def _enqueue(self, datagrams: list[bytes], address: Address) -> None:
        """Past the limit the oldest are lost."""
        self._queue.append((datagrams, address))
        self._queued += len(datagrams)
        while self._queued > _MAX_QUEUE and len(self._queue) > 1:
            lost = len(self._queue.popleft()[0])
            self._queued -= lost
            self._callbacks.overflowed(lost)

    def _refuse(self, error: OSError, address: Address) -> None:
        if address in self.refused:
            self.refused[address] += 1
        self._callbacks.failed(error)

    @abstractmethod
    def send(self, datagrams: list[bytes], address: Address) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


async def open_endpoint(sock: socket.socket, callbacks: Callbacks, offload: bool) -> Endpoint:
    """Take over a bound socket. PACECAST_IO=portable forces the portable path."""
    choice = os.environ.get("PACECAST_IO") or ("batch" if sys.platform == "linux" else "portable")
    if choice == "batch":
        return BatchEndpoint(sock, callbacks, offload)
    if choice != "portable":
        raise InputError("PACECAST_IO must be batch or portable")
    endpoint = PortableEndpoint(sock, callbacks)
    await endpoint.start()
    return endpoint


class PortableEndpoint(Endpoint):
    """One system call and one pass of the event loop for each datagram."""

    async def start(self) -> None:
        import asyncio_dgram

        stream = await asyncio_dgram.from_socket(self._sock)
        assert isinstance(stream, asyncio_dgram.aio.DatagramServer)
        self._stream = stream
        self._wake = asyncio.Event()
        self._tasks = [asyncio.create_task(self._read()), asyncio.create_task(self._write())]

    def send(self, datagrams: list[bytes], address: Address) -> None:
        self._enqueue(datagrams, address)
        self._wake.set()

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._stream.close()

    async def _read(self) -> None:
        while True:
            try:
                datagram, address = await self._stream.recv()
            except OSError as error:  # the library reports a failed send on the next call
                self._callbacks.failed(error)
            else:
                assert isinstance(address, tuple)
                self._callbacks.received([(address, [datagram])])
                self._callbacks.ready()

    async def _write(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._queue:
                datagrams, address = self._queue.popleft()
                self._queued -= len(datagrams)
                for datagram in datagrams:
                    try:
                        await self._stream.send(datagram, address)
                        _ = self._stream.exception  # or it would cost the next datagram
                    except OSError as error:
                        self._refuse(error, address)
            self._callbacks.ready()


class BatchEndpoint(Endpoint):
    """Drains the socket at each wake-up, and uses segmentation offload and GRO if it can.

    With `offload`, a capture on the sending host shows runs of datagrams as one.
    """

    def __init__(self, sock: socket.socket, callbacks: Callbacks, offload: bool) -> None:
        super().__init__(sock, callbacks)
        self.offload = offload
        self._singly: set[Address] = set()  # where offload has failed, as on a narrow path
        self._loop = asyncio.get_running_loop()
        self._room = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) / 8
        self._last_read = 0.0
        self._resting: asyncio.TimerHandle | None = None
        # Mapped, so that only the pages that datagrams reach take memory.
        self._space = memoryview(mmap.mmap(-1, batches.READS * batches.READ_SIZE))
        batches.enable_gro(sock)
        self._loop.add_reader(sock.fileno(), self._read)

    def send(self, datagrams: list[bytes], address: Address) -> None:
        waiting = self.blocked
        self._enqueue(datagrams, address)
        if not waiting and not self._write():
            self._loop.add_writer(self._sock.fileno(), self._writable)

    def close(self) -> None:
        if self._resting:
            self._resting.cancel()
        self._loop.remove_reader(self._sock.fileno())
        self._loop.remove_writer(self._sock.fileno())
        self._sock.close()

    def _read(self) -> None:
        taken, drained = 0, False
        for _ in range(_DRAIN_CALLS):
            try:
                batch = batches.receive_batch(self._sock, self._space)
            except OSError as error:
                self._callbacks.failed(error)
                batch = []
            count = 0
            for _, datagrams in batch:
                count += len(datagrams)
                taken += len(datagrams) * max(len(datagrams[0]), len(datagrams[-1]))
            if batch:
                self.waited = min(self.rest, batches.age(self._sock)) if self._resting else 0.0
                self._callbacks.received(batch)  # at once, while it is in the processor's cache
            if (drained := count < batches.READS) or taken >= _DRAIN_BYTES:
                break
        self._pace(taken if drained else 0)
        self._callbacks.ready()

    def _pace(self, taken: int) -> None:
        """Read on a timer while datagrams keep coming, as a network card moderates interrupts."""
        now, fd = self._loop.time(), self._sock.fileno()
        elapsed, self._last_read = now - self._last_read, now
        rest = min(self.rest, elapsed * self._room / taken) if taken else 0.0
        if rest >= _SHORTEST_REST and (self._resting or elapsed < rest):
            if not self._resting:
                self._loop.remove_reader(fd)
            self._resting = self._loop.call_at(now + rest, self._read)
        elif self._resting:
            self._resting = None
            self._loop.add_reader(fd, self._read)

    def _write(self) -> bool:
        """Send what is queued, and tell whether all of it went."""
        while self._queue:
            datagrams, address = self._queue[0]
            try:
                done = self._send_some(datagrams, address)
            except BlockingIOError:
                return False
            except OSError as error:
                self._refuse(error, address)
                done = 1
            self._queued -= done
            self._queue.popleft()
            if done < len(datagrams):
                self._queue.appendleft((datagrams[done:], address))
        return True

    def _send_some(self, datagrams: list[bytes], address: Address) -> int:
        offload = self.offload and address not in self._singly
        try:
            return batches.send_batch(self._sock, datagrams, address, offload)
        except OSError as error:
            if not (offload and error.errno in _NO_OFFLOAD):
                raise
        sent = batches.send_batch(self._sock, datagrams, address, False)
        self._singly.add(address)  # it works without, so offload was the fault
        return sent

    def _writable(self) -> None:
        if self._write():
            self._loop.remove_writer(self._sock.fileno())
            self._callbacks.ready()
