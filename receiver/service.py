"""The receiver on real sockets."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from pacecast.channel.local.host import fingerprint, machine_ids, state_folders
from pacecast.channel.local.ssh_keys import read_trusted
from pacecast.channel.local.worker import blocking
from pacecast.channel.udp import interfaces, sockets
from pacecast.channel.udp.addresses import REPLY_PORT, ip_of, resolve
from pacecast.channel.udp.driver import OnEvent
from pacecast.protocol import limits
from pacecast.protocol.codec import Clear, ReceiverCodec
from pacecast.protocol.errors import InputError
from pacecast.protocol.machine import Address, show_address
from pacecast.protocol.messages import Announce, Clock
from pacecast.receiver.events import Listening, NumberUnused, SmallSocketBuffer, Unconfined
from pacecast.receiver.ledger import Ledger
from pacecast.receiver.machine import Receiver
from pacecast.receiver.outputs.choice import open_output
from pacecast.receiver.outputs.output import Output
from pacecast.receiver.receipt import Receipt
from pacecast.receiver.session import Session
from pacecast.receiver.settings import Settings
from pacecast.receiver.target import Sink, Target


async def receive(
    listen: str,
    out: str | os.PathLike[str] | Sink,
    *,
    name: str | None = None,
    overwrite: bool = False,
    preserve: bool = False,
    again: bool = False,
    one_way: bool = False,
    key: bytes | None = None,
    trust: str | os.PathLike[str] | None = None,
    interface: str | None = None,
    timeout: float = 30,
    wait: float = 120,
    number: int = 0,
    on_progress: Callable[[Receipt], None] | None = None,
    on_event: OnEvent | None = None,
) -> Receipt:
    """Receive one transfer into a file, a folder, a block device, or an async function.

    It returns only when the SHA-256 has matched; otherwise it raises TransferError, or InputError
    for a bad argument. The other arguments are the options of `pacecast receive`.
    """
    request = await Request.of(
        name=name,
        overwrite=overwrite,
        preserve=preserve,
        again=again,
        one_way=one_way,
        key=key,
        trust=trust,
        interface=interface,
        timeout=timeout,
        wait=wait,
        number=number,
        on_progress=on_progress,
        on_event=on_event,
    )
    target, started = await blocking(Target, out), asyncio.get_running_loop().time()
    address = await resolve(listen)
    place = await interfaces.when_ready(lambda: listen_at(address, interface), wait, on_event)
    async with open_session(request, target, place, started) as session:
        return await session.run()


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of `receive`, checked."""

    name: str | None = None
    overwrite: bool = False
    preserve: bool = False
    again: bool = False
    one_way: bool = False
    key: bytes | None = None
    trusted: frozenset[bytes] | None = None
    interface: str | None = None
    timeout: float = 30
    wait: float = 120
    number: int = 0
    on_progress: Callable[[Receipt], None] | None = None
    on_event: OnEvent | None = None

    @classmethod
    async def of(cls, trust: str | os.PathLike[str] | None = None, **options: Any) -> "Request":
        trusted, warnings = (None, []) if trust is None else await blocking(read_trusted, trust)
        request = cls(trusted=trusted, **options)
        for warning in warnings:
            if request.on_event:
                request.on_event(warning)
        return request

    def __post_init__(self) -> None:
        if not (self.timeout > 0 and self.wait > 0):
            raise InputError("--timeout and --wait must be more than 0 seconds")
        if not 0 <= self.number <= limits.MAX_RECEIVERS:
            raise InputError(f"--number must be between 1 and {limits.MAX_RECEIVERS}")
        if self.number and self.one_way:
            raise InputError("--number is for an experiment, which needs feedback: drop --one-way")
        _codec(self.key)


@asynccontextmanager
async def open_session(
    request: Request,
    target: Target,
    place: sockets.Listening,
    started: float,
    skipped: Mapping[int, float] | None = None,
) -> AsyncIterator[Session]:
    """All that one transfer needs. It takes the socket of `place` over.

    `skipped` is what a standing receiver has tried.
    """
    with ExitStack() as resources:
        sock, own, number = resources.enter_context(place.sock), None, request.number
        # Others on this host may have the port too, so unicast needs its own.
        if place.shared and not request.one_way:
            local = sockets.local_for([sock.getsockname()], REPLY_PORT)
            own = resources.enter_context(sockets.bind(local, any_port=True))
        host_id, *former = (fingerprint(each, sock.getsockname()[:2]) | 1 for each in machine_ids())
        # A pipe has no name, but only one receiver at a time has a given port.
        identity = fingerprint(host_id, number, str(target.path or (own or sock).getsockname()[1]))
        ledger = await blocking(Ledger, state_folders(), host_id, identity, former)
        settings = Settings(
            receiver=int.from_bytes(os.urandom(8)) | 1,
            identity=identity,
            host=socket.gethostname().encode()[: limits.MAX_NAME],
            host_id=host_id,
            completed=await blocking(ledger.completed),
            again=request.again,
            one_way=request.one_way,
            skipped={} if skipped is None else skipped,
            standing=skipped is not None,
            where=show_address(sock.getsockname()),
            timeout=request.timeout,
            wait=request.wait,
            multicast=place.shared,
            socket_buffer=sockets.receive_buffer(sock),
            number=number,
            name=None if request.name is None else os.fsencode(request.name),
            trusted=request.trusted,
        )

        def opened(offer: Announce) -> Output:
            if number and offer.clock != Clock.SLOT:
                machine.events.emit(NumberUnused())
            if target.path and offer.clock != Clock.SLOT:
                ledger.begin(offer.transfer)
            how = request.overwrite, target.fd, request.preserve
            return open_output(offer, machine.events, target.locate(), *how)

        machine = Receiver(opened, _codec(request.key), settings, started)
        callbacks = target.sink, request.on_progress, request.on_event
        session = Session(machine, *callbacks, ledger, resources)
        await session.attach(sock, own)
        if settings.socket_buffer < sockets.RECEIVE_BUFFER:
            cure = f"sysctl -w {sockets.BUFFER_LIMIT}={sockets.RECEIVE_BUFFER}"
            machine.events.emit(SmallSocketBuffer(bytes=settings.socket_buffer, cure=cure))
        if not place.confined:
            machine.events.emit(Unconfined())
        shown = str(place.interface or "any")
        machine.events.emit(Listening(address=settings.where, interface=shown))
        yield session


def interface_for(address: Address, wanted: str | None) -> sockets.Interface | None:
    if ip_of(address).is_multicast:
        return interfaces.find_interface(wanted, address)
    return interfaces.named_interface(wanted, address) if wanted else None


def listen_at(address: Address, interface: str | None) -> sockets.Listening:
    chosen = interface_for(address, interface)
    with interfaces.unless_booting(address):
        return sockets.listen(address, chosen, interfaces.is_broadcast(address))


def _codec(key: bytes | None) -> ReceiverCodec:
    if key is None:
        return Clear()
    from pacecast.protocol.sealing import ORIGIN_SIZE, ReceiverSeal  # loads cryptography

    return ReceiverSeal(key, os.urandom(ORIGIN_SIZE))
