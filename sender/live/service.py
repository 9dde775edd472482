"""`send`: the sender on a real network."""

import os
from collections.abc import AsyncIterable, Callable, Sequence
from contextlib import AbstractContextManager, closing
from typing import Literal

from pacecast.channel.local.ssh_keys import read_signer
from pacecast.channel.local.worker import blocking
from pacecast.channel.udp.driver import OnEvent
from pacecast.protocol.codec import Clear, SenderCodec
from pacecast.protocol.errors import InputError
from pacecast.sender.coding.plan import Beta
from pacecast.sender.live.repair_options import Redundancy, Repair
from pacecast.sender.live.setup import Rate, Setup, check_choices
from pacecast.sender.outcome import Outcome
from pacecast.sender.route import find_route
from pacecast.sender.session import run_session
from pacecast.sender.settings import Settings
from pacecast.sender.sources.file import open_file
from pacecast.sender.sources.source import Source
from pacecast.sender.sources.stream import open_stream
from pacecast.sender.sources.tree import TreeSource
from pacecast.sender.sources.walk import walk

DEFAULT_SPOOL = 256 << 20

Path = str | os.PathLike[str]


async def send(
    source: Path | Sequence[Path] | AsyncIterable[bytes],
    to: str | Sequence[str],
    *,
    receivers: int | None = None,
    rate: Rate = "auto",
    repair: Repair = "auto",
    one_way: bool = False,
    redundancy: Redundancy | None = None,
    beta: Beta | None = None,
    scheme: Literal["paper", "lookahead"] | None = None,
    field: int = 256,
    name: str | None = None,
    key: bytes | None = None,
    sign: Path | None = None,
    interface: str | None = None,
    listen: str | None = None,
    ttl: int = 1,
    mtu: int | None = None,
    timeout: float = 30,
    wait: float = 120,
    resolve_wait: float = 0,
    spool: int = DEFAULT_SPOOL,
    on_lag: Literal["wait", "drop"] = "wait",
    on_progress: Callable[[Outcome], None] | None = None,
    on_event: OnEvent | None = None,
) -> Outcome:
    """Broadcast files, folders, or a stream of bytes, and tell what became of each receiver.

    `rate` is in bits per second on the wire; "auto" finds it, and None goes as fast as feedback
    allows. The other arguments are the options of `pacecast send`. Bad ones raise InputError. A
    transfer that has begun always returns: look at `Outcome.ok`.
    """
    check_choices(rate, scheme)
    if one_way and receivers is not None:
        raise InputError("--one-way cannot count receivers: leave --receivers out")
    signer = None if sign is None else await blocking(read_signer, sign)
    route = await find_route(to, interface, listen, ttl, mtu, resolve_wait, wait, on_event)
    receivers = len(route.destinations) if receivers is None else receivers
    settings = Settings(
        destinations=route.destinations,
        receivers=receivers,
        timeout=timeout,
        wait=wait,
        on_lag=on_lag,
        header_bytes=route.header_bytes,
        hosts=route.hosts,
        signer=signer,
    )
    codec = _codec(key)
    setup = Setup(
        settings,
        codec,
        mtu=route.mtu,
        stream=isinstance(source, AsyncIterable),
        rate=rate,
        repair=repair,
        one_way=one_way,
        redundancy=redundancy,
        beta=beta,
        scheme=scheme,
        field=field,
        seed=int.from_bytes(os.urandom(4)),
    )
    with await _open_source(source, name, setup.packet_size, spool) as opened:
        return await run_session(
            *(opened, setup.scheduler(opened), codec, route, setup.settings),
            new_group=setup.new_group,
            offload=True,
            on_progress=on_progress,
            on_event=on_event,
        )


async def _open_source(
    source: Path | Sequence[Path] | AsyncIterable[bytes],
    name: str | None,
    packet_size: int,
    spool: int,
) -> AbstractContextManager[Source]:
    if isinstance(source, AsyncIterable):
        return open_stream(source, name, packet_size, spool)
    paths = [source] if isinstance(source, str | bytes | os.PathLike) else list(source)
    if not paths:
        raise InputError("there is nothing to send: name a file or a folder")
    if len(paths) == 1 and not os.path.isdir(paths[0]):
        return open_file(paths[0], name, packet_size)
    return closing(await blocking(lambda: TreeSource(walk(paths, name), packet_size)))


def _codec(key: bytes | None) -> SenderCodec:
    if key is None:
        return Clear()
    from pacecast.protocol.sealing import ORIGIN_SIZE, SenderSeal  # loads cryptography

    return SenderSeal(key, os.urandom(ORIGIN_SIZE))
