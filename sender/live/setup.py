"""From the options of `send` to the parts of a Sender, for real and virtual networks alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

from pacecast.channel.notation import shown
from pacecast.protocol import limits
from pacecast.protocol.codec import SenderCodec
from pacecast.protocol.errors import InputError
from pacecast.protocol.messages import Clock
from pacecast.sender.blocks.one_way import OneWayScheduler
from pacecast.sender.blocks.scheduler import BlockScheduler
from pacecast.sender.coding.coder import Coder
from pacecast.sender.coding.plan import Beta, Plan, built_in
from pacecast.sender.live.auto.controller import AutoRate
from pacecast.sender.live.choice import Chooser, most_mirrors
from pacecast.sender.live.rate import MIN_RATE, FlowWindow, RateController, TokenBucket
from pacecast.sender.live.repair_options import (
    Redundancy,
    Repair,
    check_one_way,
    redundancy_of,
    repair_kinds,
)
from pacecast.sender.live.scheduler import LiveScheduler
from pacecast.sender.membership.group import Group
from pacecast.sender.membership.nobody import Nobody
from pacecast.sender.scheduler import Scheduler
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source

Rate = float | Literal["auto"] | None
"""Bits a second on the wire. None is `--rate max`."""


def rate_controller(rate: Rate, packet_size: int) -> RateController:
    if rate == "auto":
        return AutoRate(packet_size)
    return FlowWindow(packet_size) if rate is None else TokenBucket(rate / 8, packet_size)


def check_choices(rate: Rate, scheme: str | None) -> None:
    """What can be refused before there is a route."""
    if isinstance(rate, str) and rate != "auto":
        raise InputError(f'rate is {shown(rate)}: give bits per second, "auto", or None for max')
    if rate is not None and rate != "auto" and not rate >= MIN_RATE:
        raise InputError(f"--rate {rate:g} is too low: it is in bits per second, at least 50k")
    if scheme is not None and built_in(scheme) not in ("paper", "lookahead"):
        raise InputError("on the wall clock --scheme must be paper or lookahead")


class Setup:
    def __init__(
        self,
        settings: Settings,
        codec: SenderCodec,
        *,
        mtu: int,
        stream: bool,
        rate: Rate,
        beta: Beta | None,
        scheme: str | None,
        field: int,
        seed: int,
        repair: Repair = "auto",
        one_way: bool = False,
        redundancy: Redundancy | None = None,
    ) -> None:
        self.settings, self._rate = settings, rate
        receivers, tuned = settings.receivers, (beta, scheme, field) != (None, None, 256)
        self._kinds, self._why = repair_kinds(repair, receivers, tuned)
        self._redundancy = redundancy_of(redundancy, one_way, stream)
        self._clock = Clock.BLOCKS if repair == "blocks" else Clock.WALL
        self.new_group = Nobody if one_way else Group
        if one_way:
            check_one_way(rate, repair == "mirrors" or tuned, settings)
            self._kinds = ()
        default_beta, default_scheme = ("adaptive", "lookahead") if stream else ("fastest", "paper")
        beta, scheme = default_beta if beta is None else beta, scheme or default_scheme
        self._plan = Plan(beta, scheme, field, seed=seed)
        # Few transmissions need more, and every term's room comes out of every payload.
        likely = "blocks" not in self._kinds or receivers <= most_mirrors(stream)
        self._terms = min(max(16, receivers // 2 * likely), limits.MAX_TERMS, mtu // 36)
        if "mirrors" in self._kinds:
            self._coder()  # to refuse a bad plan now
        else:
            self._terms = 1
        self.packet_size = settings.packet_size(mtu, codec, self._terms)
        mtu = self.packet_size + settings.overhead(codec, self._terms)
        self.settings = replace(settings, mtu=mtu)

    def scheduler(self, source: Source) -> Scheduler | Chooser:
        controller, settings = rate_controller(self._rate, self.packet_size), self.settings
        if self._redundancy is not None:
            return OneWayScheduler(source, controller, self._redundancy)
        makers: dict[str, Callable[[], Scheduler]] = {
            "mirrors": lambda: LiveScheduler(self._coder(), source, controller, settings.timeout),
            "blocks": lambda: BlockScheduler(source, controller, settings, self._clock),
        }
        allowed = {kind: makers[kind] for kind in self._kinds}
        return Chooser(source, settings.receivers, allowed, self._why)

    def _coder(self) -> Coder:
        return self._plan.coder(self.settings.receivers, term_limit=self._terms)
