"""From the options of `send` to the parts of a Sender, for real and virtual networks alike."""

from dataclasses import replace
from typing import Literal

from pacecast.channel.notation import shown
from pacecast.protocol import limits
from pacecast.protocol.codec import SenderCodec
from pacecast.protocol.errors import InputError
from pacecast.sender.coding.plan import Beta, Plan, built_in
from pacecast.sender.live.auto.controller import AutoRate
from pacecast.sender.live.rate import MIN_RATE, FlowWindow, RateController, TokenBucket
from pacecast.sender.live.scheduler import LiveScheduler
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
    ) -> None:
        default_beta, default_scheme = ("adaptive", "lookahead") if stream else ("fastest", "paper")
        beta, scheme = default_beta if beta is None else beta, scheme or default_scheme
        receivers = settings.receivers
        # Few transmissions need more, and every term's room comes out of every payload.
        terms = min(max(16, receivers // 2), limits.MAX_TERMS, mtu // 36)
        self._coder = Plan(beta, scheme, field, seed=seed).coder(receivers, term_limit=terms)
        self.packet_size = settings.packet_size(mtu, codec, terms)
        self.settings = replace(settings, mtu=self.packet_size + settings.overhead(codec, terms))
        self._rate = rate

    def scheduler(self, source: Source) -> Scheduler:
        controller = rate_controller(self._rate, self.packet_size)
        return LiveScheduler(self._coder, source, controller, self.settings.timeout)
