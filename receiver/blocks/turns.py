"""When a receiver in a crowd speaks, so that all of them together cannot swamp the sender.

Rules:
- It answers a call at once. As a pacer it reports as often as it would with mirrors.
- Any other news waits for a random part of the spread, as all may have the same news at once.
- Otherwise it reports once in an interval, give or take.
"""

import math
from random import Random

from pacecast.protocol.messages import Blocks, Call

LEASE = 1.0
"""For how long a call makes it a pacer."""
_LEAST_PAUSE = 0.01
_UNCALLED_PAUSE = 0.1


class Turns:
    def __init__(self, blocks: Blocks, receiver: int, now: float) -> None:
        self.called = False
        """Whether the sender has shown that it knows of us."""
        self.due = now
        self._receiver, self._random = receiver, Random(receiver)
        self._pacer_until = -math.inf
        self.follow(blocks)

    def follow(self, blocks: Blocks) -> None:
        """Take the newest Announce's word for the pace, from the next report on."""
        self.spread, self._interval = blocks.spread_ms / 1000, blocks.interval_ms / 1000

    def pacing(self, now: float) -> bool:
        return now < self._pacer_until

    def hear(self, call: Call, now: float) -> None:
        pacer = self._receiver in call.pacers
        if pacer or self._receiver in call.others:
            self.called, self.due = True, min(self.due, now)
            self._pacer_until = now + LEASE if pacer else self._pacer_until

    def on_news(self, now: float) -> None:
        self.due = min(self.due, now + self._random.random() * self.spread)

    def on_report(self, last_word: bool, now: float) -> None:
        """A last word is repeated until it is confirmed, and a first report until it is called."""
        pause = self._interval
        if last_word or not self.called:
            pause = min(pause, max(2 * self.spread, 0 if last_word else _UNCALLED_PAUSE))
        self.due = now + self._random.uniform(0.5, 1.5) * max(pause, _LEAST_PAUSE)
