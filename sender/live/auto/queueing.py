"""The delay in the queue that all receivers share.

Rules:
- A receiver's queueing delay is its round trip less its base delay. A shared queue is in all of
  them, so the least bounds it, and any more is that receiver's own trouble.
- Only the *guides* are followed: those with about the least delay, and of them the nearest, whose
  news is the freshest. One that hears a fraction of what another does is none.
- Noise only adds delay, so a reading is the least of several samples.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from pacecast.sender.live.samples import BaseDelay, Sample

_SMOOTHING = 0.25  # seconds
_MARGIN = 0.005
_NEARBY = 1.25
_FAINT, _SHARE_SLOTS = 0.25, 50
_SAMPLES_A_READING, _JITTER_SAMPLES = 3, 16
_FLOODED_DELAY = 0.025
_FLOODED_SECONDS = 1.0


class Reading(NamedTuple):
    sent_at: float
    delay: float
    """Below 0 if the base delay had some queue in it, which has now drained."""
    round_trip: float


@dataclass
class _Path:
    heard_at: float
    clear_at: float
    """When it last had no long queue of its own."""
    base: BaseDelay = field(default_factory=BaseDelay)
    delay: float = 0.0
    guide: bool = True
    share: float = 1.0
    """Of the recent slots, how many it has heard."""
    jitter: float = 0.0
    latest: float = math.nan
    step: float = 0.0

    def note_jitter(self, round_trip: float) -> None:
        """Only a change that the next one takes back counts: a queue moves steadily."""
        step, before = round_trip - self.latest, self.step
        undone = min(abs(step), abs(before)) if step * before < 0 else 0.0
        self.jitter += (undone - self.jitter) / _JITTER_SAMPLES
        self.latest, self.step = round_trip, step

    @property
    def round_trip(self) -> float:
        return self.base.seconds + self.delay


class QueueGauge:
    def __init__(self) -> None:
        self.jitter = 0.0
        """That of the steadiest guide."""
        self._paths: dict[Hashable, _Path] = {}
        self._gathered: list[Reading] = []
        self._newest, self._delay = -math.inf, 0.0
        self._shortest = BaseDelay()  # of anyone

    def measure(self, receiver: Hashable, sample: Sample, now: float) -> Reading | None:
        """One sample's delay, if it comes from a guide."""
        self._shortest.add(sample.round_trip, now)
        path = self._paths.get(receiver) or self._add(receiver, sample, now)
        base = path.base.seconds
        delay = sample.round_trip - base if base < math.inf else 0.0
        path.base.add(sample.round_trip, now)
        path.note_jitter(sample.round_trip)
        path.delay += (max(0.0, delay) - path.delay) * min(1.0, (now - path.heard_at) / _SMOOTHING)
        path.heard_at, weight = now, min(1.0, sample.slots / _SHARE_SLOTS)
        path.share += (sample.heard / sample.slots - path.share) * weight
        return Reading(sample.sent_at, delay, sample.round_trip) if path.guide else None

    def filter(self, single: Reading, span: float) -> Reading | None:
        """The least of the samples, each time that they cover so many seconds."""
        if single.sent_at <= self._newest:
            return None
        gathered = self._gathered
        gathered.append(single)
        covered = single.sent_at - gathered[0].sent_at
        if covered < (span if len(gathered) >= _SAMPLES_A_READING else 4 * span):
            return None
        least = min(reversed(gathered), key=lambda reading: reading.delay)
        self._gathered, self._newest, self._delay = [], least.sent_at, max(0.0, least.delay)
        return least._replace(delay=self._delay)

    def review(self, patience: float, now: float) -> list[Hashable]:
        """Choose the guides. Returns those whose own queue has been long for a while."""
        newest = max((path.heard_at for path in self._paths.values()), default=now)
        live = {who: p for who, p in self._paths.items() if newest - p.heard_at < patience}
        # A queue that is always full looks like a longer route, and hides what changes before it.
        faint = _FAINT * max((path.share for path in live.values()), default=0.0)
        telling = [path for path in live.values() if path.share >= faint]
        least = min((path.delay for path in telling), default=0.0)
        shortest = min((path.round_trip for path in telling), default=0.0)
        clear = [path for path in telling if path.delay <= least + _MARGIN]
        reach = _NEARBY * min((path.base.seconds for path in clear), default=0.0) + _MARGIN
        for who, path in self._paths.items():
            path.guide = path.delay <= least + _MARGIN and path.base.seconds <= reach
            path.guide &= path.share >= faint
            # A longer delay alone may only mean that its base delay is the truer one.
            excess = min(path.delay - least, path.round_trip - shortest)
            if who not in live or excess < _FLOODED_DELAY:
                path.clear_at = now
        self.jitter = min((path.jitter for path in telling if path.guide), default=0.0)
        return [who for who, path in live.items() if now - path.clear_at > _FLOODED_SECONDS]

    def forget(self, receiver: Hashable) -> None:
        self._paths.pop(receiver, None)

    def _add(self, receiver: Hashable, sample: Sample, now: float) -> _Path:
        """A newcomer would take the queue for its base delay, and each one let it grow further."""
        path = self._paths[receiver] = _Path(now, now)
        if sample.sent_at - self._newest < _SMOOTHING:
            path.base.add(max(self._shortest.seconds, sample.round_trip - self._delay), now)
            path.delay = sample.round_trip - path.base.seconds
        return path
