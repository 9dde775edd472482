"""Loss that all receivers share: the sign of a queue too short to show as delay.

Rules:
- Each receiver's recent share of slots heard is set against its usual one. Those that do clearly
  worse than the best are left out, and a sequential test on the rest says whether all lose more.
- Slots count towards the usual share only while nothing is suspected, or it would take in the very
  loss that is looked for.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from pacecast.sender.live.samples import Sample

_FEWEST_SLOTS = 12
_SURE, _SUSPECT = 4.5, 2.0  # standard deviations
_LEAST_LOSS = 0.02
_FIRST_SLOTS = 16
_BATCH = 400
_FEWER_PAIRS, _ODDS = 0.2, 1000


class _Count(NamedTuple):
    slots: int = 0
    heard: int = 0
    bursts: int = 0

    def plus(self, more: "Sample | _Count") -> "_Count":
        return _Count(self.slots + more.slots, self.heard + more.heard, self.bursts + more.bursts)

    @property
    def share(self) -> float:
        return (self.heard + 1) / (self.slots + 2)

    @property
    def clumping(self) -> float:
        """The variance of the count over that of independent losses, as for a Markov chain."""
        lost = self.slots - self.heard
        return max(1.0, 2 * self.share * lost / self.bursts - 1) if self.bursts else 1.0

    def against(self, usual: "_Count") -> tuple[float, float]:
        """Its share over a usual one, and the variance that chance gives that."""
        both = (usual.share + self.share) / 2
        spread = both * (1 - both) * max(usual.clumping, self.clumping)
        variance = spread * (1 / usual.slots + 1 / self.slots)
        return self.heard / self.slots / usual.share, variance / usual.share**2


_NONE = _Count()


@dataclass
class _Path:
    first: _Count = _NONE
    usual: _Count = _NONE
    pending: _Count = _NONE
    """What is yet to count as usual."""
    recent: _Count = _NONE
    sent_at: float = -math.inf

    @property
    def starved(self) -> bool:
        first, usual = self.first, self.usual
        # Chance often lets two slots through in a row, and a full queue hardly ever.
        pairs, likely = usual.heard - usual.bursts, usual.heard * usual.share
        evidence = likely * (1 - _FEWER_PAIRS) + pairs * math.log(_FEWER_PAIRS)  # as for Poisson
        if usual.bursts and usual.share < 0.5 and evidence > math.log(_ODDS):
            return True
        # Or it heard far more at the low rate of the start.
        expected = first.slots * usual.share
        surplus = first.heard - 1 - expected  # a sample ends with a slot that was heard
        sure = max(2 * expected, 3 * math.sqrt(expected * usual.clumping))
        return usual.slots > 2 * _BATCH and surplus > sure

    def settle(self) -> None:
        """In batches of a set size, as choosing them by their luck would bias the share."""
        if self.pending.slots >= min(2 * self.usual.slots, _BATCH):
            share, variance = self.pending.against(self.usual)
            better = share - 1 > _SURE * math.sqrt(variance)
            self.usual = self.pending if better else self.usual.plus(self.pending)
            self.pending = _NONE


class OverflowGauge:
    def __init__(self) -> None:
        self.passing = 1.0
        """The share of the recent slots that seems to have got through the shared queue."""
        self.doubt = 0.0
        """Its standard deviation."""
        self.since = math.inf
        """When the first of them was sent."""
        self._paths: dict[Hashable, _Path] = {}
        self._ignored = -math.inf

    def add(self, receiver: Hashable, sample: Sample) -> None:
        path = self._paths.get(receiver) or self._paths.setdefault(receiver, _Path())
        since, path.sent_at = path.sent_at, sample.sent_at
        if path.first.slots < _FIRST_SLOTS:
            path.first = path.first.plus(sample)
        if since < self._ignored:
            return
        if path.usual.slots < _FEWEST_SLOTS:
            path.usual = path.usual.plus(sample)
        else:
            path.pending, path.recent = path.pending.plus(sample), path.recent.plus(sample)
            self.since = min(self.since, since)

    def test(self) -> bool:
        """Whether all are surely losing more than usual. If so, call `restart`."""
        ready = [path for path in self._paths.values() if path.recent.slots >= _FEWEST_SLOTS]
        if not (found := [path.recent.against(path.usual) for path in ready]):
            return False
        best = max(share - math.sqrt(variance) for share, variance in found)
        found = [(s, variance) for s, variance in found if s + math.sqrt(variance) >= best]
        weight = sum(1 / variance for _, variance in found)
        self.passing = min(1.0, sum(share / variance for share, variance in found) / weight)
        loss, self.doubt = 1 - self.passing, weight**-0.5
        if loss >= max(_LEAST_LOSS, _SUSPECT * self.doubt):
            # If little is known of the usual, more of the same cannot settle it, but slowing can.
            stuck = all(path.recent.slots > 16 * path.usual.slots for path in ready)
            return stuck or loss >= _SURE * self.doubt
        for path in ready:
            path.settle()
        if loss < max(_LEAST_LOSS, self.doubt):
            for path in ready:
                path.recent = _NONE
            self.passing, self.since = 1.0, math.inf
        return False

    def restart(self, now: float, own: bool = False) -> None:
        """Count only what is sent from now on. With `own`, the losses were the receivers' own."""
        for path in self._paths.values():
            path.usual = _NONE if own else path.usual
            path.recent = path.pending = _NONE
        self.passing, self.since, self._ignored = 1.0, math.inf, now

    def starved(self) -> list[Hashable]:
        """Those whose losses look like those of a link of their own that overflows."""
        return [who for who, path in self._paths.items() if path.starved]

    def forget(self, receiver: Hashable) -> None:
        self._paths.pop(receiver, None)
