"""A model of one endless CUBIC flow (RFC 9438, with SACK), to compete with on a virtual network."""

import math

from pacecast.channel.link import HEADERS

SEGMENT = 1514
BETA, C = 0.7, 0.4


class Cubic:
    def __init__(self, network, round_trip):
        self.network, self.round_trip = network, round_trip
        self.delivered = 0
        """Bytes on the wire."""
        self.window, self._threshold, self._flight = 10.0, math.inf, 0
        self._cut_at, self._peak, self._reno = -math.inf, 0.0, 0.0
        self._send()

    def _send(self, most=10):
        network, neck = self.network, self.network.bottleneck
        for _ in range(max(0, min(most, int(self.window) - self._flight))):
            self._flight += 1
            left = neck.enter(SEGMENT - HEADERS, now := network.now)
            # A loss shows when the segments after it are acknowledged.
            known = (left or now + neck.delay(now)) + self.round_trip
            network.at(known, lambda sent=now, lost=left is None: self._answer(sent, lost))

    def _answer(self, sent, lost):
        now = self.network.now
        self._flight -= 1
        self.delivered += 0 if lost else SEGMENT
        if sent <= self._cut_at:
            pass  # in recovery
        elif lost:
            self._peak = self.window * ((1 + BETA) / 2 if self.window < self._peak else 1)
            self.window = self._threshold = self._reno = max(2.0, BETA * self.window)
            self._cut_at = now
        elif self.window < self._threshold:
            self.window += 1
        else:
            plateau = (max(0.0, self._peak - self._threshold) / C) ** (1 / 3)
            cubic = self._peak + C * (now - self._cut_at + now - sent - plateau) ** 3
            self._reno += 3 * (1 - BETA) / (1 + BETA) / self.window
            self.window += min(0.5, max(0.0, cubic - self.window) / self.window)
            self.window = max(self.window, self._reno)
        self._send(2)
