"""`send_slots`: the sender of an experiment, on real sockets."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

from pacecast.channel.udp.driver import OnEvent
from pacecast.protocol import limits
from pacecast.protocol.codec import Clear
from pacecast.protocol.errors import InputError
from pacecast.sender.coding.plan import Plan
from pacecast.sender.outcome import Outcome
from pacecast.sender.route import find_route
from pacecast.sender.session import run_session
from pacecast.sender.settings import Settings
from pacecast.sender.slots.group import FixedGroup
from pacecast.sender.slots.lockstep import Lockstep
from pacecast.sender.slots.log import slot_log as log_slots
from pacecast.sender.slots.scheduler import SlotScheduler
from pacecast.sender.slots.waits import Counted
from pacecast.sender.sources.file import open_file
from pacecast.sender.sources.pattern import PatternSource
from pacecast.sender.sources.source import Source

Path = str | os.PathLike[str]


async def send_slots(
    source: Path | None,
    to: str | Sequence[str],
    plan: Plan,
    rates: Sequence[float],
    *,
    slots: int | None = None,
    packets: int | None = None,
    slot_log: Path | None = None,
    interface: str | None = None,
    listen: str | None = None,
    mtu: int | None = None,
    timeout: float = 30,
    wait: float = 120,
    resolve_wait: float = 0,
    on_progress: Callable[[Outcome], None] | None = None,
    on_event: OnEvent | None = None,
    on_waits: Callable[[list[dict[str, Counted]]], None] = lambda waits: None,
) -> Outcome:
    """Run an experiment through a relay: a file, or with no source generated packets.

    `on_waits` gets the receivers' delays and stalls at the end.
    """
    route = await find_route(to, interface, listen, 1, mtu, resolve_wait)
    settings = Settings(
        destinations=route.destinations,
        receivers=len(rates),
        timeout=timeout,
        wait=wait,
        header_bytes=route.header_bytes,
    )
    terms = plan.coder(len(rates), rates).flight.term_limit
    if terms > limits.MAX_TERMS:
        raise InputError(
            f"a live run has room for {limits.MAX_TERMS} receivers or terms, not {terms}: "
            "use simulate"
        )
    packet_size = settings.packet_size(route.mtu, Clear(), terms)
    with ExitStack() as resources:
        opened: Source
        if source is None:
            opened = PatternSource(packet_size, plan.seed, packets)
        else:
            opened = resources.enter_context(open_file(source, None, packet_size))
            packets = opened.packets
        run = Lockstep(plan, rates, packets, slots)
        resources.enter_context(log_slots(slot_log, plan, run))
        resources.callback(lambda: on_waits(run.waits()))
        return await run_session(
            *(opened, SlotScheduler(run, timeout), Clear(), route, settings),
            new_group=partial(FixedGroup, run),
            on_progress=on_progress,
            on_event=on_event,
        )
