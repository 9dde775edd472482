"""The link model, for the relay and for the virtual network alike.

On its way to a receiver a datagram waits in the shared bottleneck, then in the receiver's own, and
may then be lost, delayed, doubled or damaged. So a lost datagram has still used its bandwidth.
Feedback meets no bottleneck.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, Self

from pacecast.channel.notation import list_text, parse_shares
from pacecast.protocol.errors import InputError

HEADERS = 42
"""Ethernet, IPv4 and UDP, which count towards a bandwidth."""
_HELD_BACK = 0.005
_DEFAULT_QUEUE = 0.1
_LEAST_BANDWIDTH = 10e3

Arrivals = list[tuple[float, bytes]]


class Bottleneck:
    """A tail-drop queue that holds `queue` seconds, before a line of `bandwidth` bits a second."""

    def __init__(self, bandwidth: float, queue: float = _DEFAULT_QUEUE) -> None:
        self.bandwidth, self.queue = bandwidth, queue
        self.offered = self.dropped = 0
        self._free_at = 0.0

    def delay(self, now: float) -> float:
        """How long a datagram would wait."""
        return max(0.0, self._free_at - now)

    def enter(self, size: int, now: float) -> float | None:
        """When a datagram of that size will have left, or None if there is no room."""
        self.offered += 1
        if self._free_at - now > self.queue:
            self.dropped += 1
            return None
        self._free_at = max(self._free_at, now) + 8 * (size + HEADERS) / self.bandwidth
        return self._free_at


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """The link options. Times are in seconds, and the first five apply in each direction."""

    delay: float = 0.0
    jitter: float = 0.0
    """Each delay varies by up to this much either way, so datagrams can overtake each other."""
    reorder: float = 0.0
    """The chance that a datagram is held back for up to 5 ms more."""
    duplicate: float = 0.0
    corrupt: float = 0.0
    """The chance that one bit is flipped."""
    feedback_mu: tuple[float, ...] = (1.0,)
    """The chance that feedback arrives: one for all, or one for each receiver."""
    bandwidth: tuple[float, ...] = ()
    """In bits a second: one bottleneck that all share, or one for each receiver."""
    queue: float | None = None

    def __post_init__(self) -> None:
        for name in ("delay", "jitter", "queue"):
            if not 0 <= (getattr(self, name) or 0) < math.inf:
                raise InputError(f"--{name} must be 0 or more")
        for name in ("reorder", "duplicate", "corrupt"):
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"--{name} is a probability: give a value between 0 and 1")
        if not all(_LEAST_BANDWIDTH <= rate < math.inf for rate in self.bandwidth):
            raise InputError("--bandwidth must be a number of bits per second, at least 10k")
        if self.queue is not None and not self.bandwidth:
            raise InputError("--queue is the depth of a bottleneck: give a --bandwidth too")

    @classmethod
    def of(cls, *, feedback_mu: object = 1, bandwidth: Any = None, **others: Any) -> Self:
        """From the options, where each list may also be one number."""
        try:
            rates = bandwidth if isinstance(bandwidth, Iterable) else [bandwidth]
            rates = () if bandwidth is None else tuple(float(+rate) for rate in rates)
        except TypeError:
            raise InputError("bandwidth must be bits per second, such as 20e6, or a list") from None
        back = parse_shares(list_text(feedback_mu), "--feedback-mu")
        return cls(feedback_mu=back, bandwidth=rates, **others)

    def links(self, rates: Sequence[float]) -> tuple[Bottleneck | None, list["Link"]]:
        """The shared bottleneck, and a link for each of these channel rates."""
        count = len(rates)
        for option, given in ("--feedback-mu", self.feedback_mu), ("--bandwidth", self.bandwidth):
            if len(given) > 1 and len(given) != count:
                raise InputError(
                    f"{option} has {len(given)} rates for {count} receivers: "
                    "give one for all, or one for each"
                )
        queue = _DEFAULT_QUEUE if self.queue is None else self.queue
        necks = [Bottleneck(bandwidth, queue) for bandwidth in self.bandwidth]
        shared = necks.pop() if len(necks) == 1 else None
        back = self.feedback_mu * (count // len(self.feedback_mu))
        return shared, [
            Link(mu, back[index], faults=self, bottleneck=necks[index] if necks else None)
            for index, mu in enumerate(rates)
        ]

    def apply(self, datagram: bytes, now: float, random: Random) -> Arrivals:
        """The copies that arrive, and when."""
        copies = []
        for _ in range(2 if self.duplicate and random.random() < self.duplicate else 1):
            delay, copy = self.delay, datagram
            if self.jitter:
                delay = max(0.0, delay + random.uniform(-self.jitter, self.jitter))
            if self.reorder and random.random() < self.reorder:
                delay += random.uniform(0, _HELD_BACK)
            if self.corrupt and random.random() < self.corrupt:
                damaged = bytearray(datagram)
                damaged[random.randrange(len(damaged))] ^= 1 << random.randrange(8)
                copy = bytes(damaged)
            copies.append((now + delay, copy))
        return copies


@dataclass
class Link:
    """The path between a sender and one receiver, after what is shared. Change it at any time."""

    mu: float = 1.0
    back_mu: float = 1.0
    faults: Impairments = field(default_factory=Impairments, kw_only=True)
    bottleneck: Bottleneck | None = field(default=None, kw_only=True)
    fates: Iterator[int] | None = field(default=None, kw_only=True)
    """Whether each data packet is heard, from a loss model. All else is heard with chance `mu`."""

    def hears(self, data: bool, now: float, random: Random) -> bool:
        if data and self.fates:
            return bool(next(self.fates))
        return self.mu == 1 or random.random() < self.mu

    def carry(self, datagram: bytes, heard: bool, now: float, random: Random) -> Arrivals:
        """Towards the receiver."""
        left = self.bottleneck.enter(len(datagram), now) if self.bottleneck else now
        return self.faults.apply(datagram, left, random) if heard and left is not None else []

    @property
    def orderly(self) -> bool:
        """Whether it has `fates`, and all that is heard arrives as it is, after the same delay."""
        faults = self.faults
        chance = faults.jitter or faults.reorder or faults.duplicate or faults.corrupt
        return self.fates is not None and not (self.bottleneck or chance)

    def carry_back(self, datagram: bytes, now: float, random: Random) -> Arrivals:
        heard = self.back_mu == 1 or random.random() < self.back_mu
        return self.faults.apply(datagram, now, random) if heard else []
