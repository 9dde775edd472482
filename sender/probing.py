"""Finds the largest packet that reaches each receiver, as RFC 8899 does: by probing, not by ICMP.

Rules:
- A probe is an Announce, padded. A receiver reports the longest that it has heard, and how often.
- One probe of full size proves a path. Sizes are sent equally often, so a receiver that has heard
  many of one size and none larger has a narrow path, however lossy it is.
"""

from collections.abc import Sequence

from pacecast.protocol.limits import MIN_MTU
from pacecast.protocol.machine import Address
from pacecast.sender.membership.member import Member
from pacecast.sender.settings import Settings
from pacecast.sender.transmitter import Transmitter

_COMMON_MTUS = 1500, 1400, 1280, MIN_MTU
_ETHERNET_HEADER = 14
_EVIDENCE = 16  # too many for a path that also carries larger ones to show by chance
_SUSPICION = 0.1  # a path that is not proven by then is tried with smaller sizes too
_PATIENCE = 64  # rounds in which a receiver hears no probe
_SPREADS = 4  # in a crowd, the time until it is called again
_SECONDS_OF_PATIENCE = 1.0, 10.0  # the least and the most


class Prober:
    def __init__(self, settings: Settings, transmitter: Transmitter) -> None:
        self.mtu = settings.mtu
        self.due = 0.0
        self._rounds = 0
        # Each one's best report, and at what time and round that came.
        self._news: dict[Member, tuple[tuple[int, int], float, int]] = {}
        self._headers = settings.header_bytes - _ETHERNET_HEADER
        self._transmitter = transmitter

    def in_doubt(self, members: Sequence[Member]) -> list[Member]:
        """Those whose path is yet to be measured. Release 0.1 measures nothing."""
        return [member for member in members if self._short(member) and not self._certain(member)]

    def learning(self, doubtful: Sequence[Member], now: float) -> bool:
        """Whether the probes are still telling more about any of these."""
        before, self._news = self._news, {}
        for member in doubtful:
            best = before.get(member, ((0, 0), now, self._rounds))
            found = member.largest, member.probes
            self._news[member] = (found, now, self._rounds) if found > best[0] else best
        least, most = _SECONDS_OF_PATIENCE
        scheduler = self._transmitter.scheduler
        least = max(least, _PATIENCE * scheduler.report_interval / 2, _SPREADS * scheduler.spread)
        return any(
            now - since < most and (now - since < least or self._rounds - rounds < _PATIENCE)
            for _, since, rounds in self._news.values()
        )

    def narrow(self, members: Sequence[Member]) -> list[tuple[Member, int]]:
        """Those who have been found to need a smaller MTU, and which."""
        return [
            (member, mtu)
            for member in members
            if self._short(member) and self._certain(member)
            if (mtu := member.largest + self._headers) in _COMMON_MTUS
        ]

    def probe(
        self, members: Sequence[Member], to: list[Address], pause: float, share: float, now: float
    ) -> None:
        """Send a round, and the next after `pause` or so as to take only a share of the rate."""
        sizes, scheduler = [self.mtu], self._transmitter.scheduler
        if suspects := [m for m in members if now - m.joined > _SUSPICION + scheduler.spread]:
            least = min(member.largest for member in suspects) + self._headers
            sizes += [mtu for mtu in _COMMON_MTUS if least <= mtu < self.mtu]
            if least < MIN_MTU:  # the smallest tells a path that would take no data at all
                sizes.append(self._transmitter.announce_length + self._headers + 1)
        first = self._rounds % len(sizes)  # in turns, as a full queue takes only the first
        for size in sizes[first:] + sizes[:first]:
            self._transmitter.announce(*to, length=size - self._headers)
        scheduler.ask(members)
        self._rounds += 1
        self.due = now + max(pause, scheduler.airtime(sum(sizes) * len(to)) / share)

    def _certain(self, member: Member) -> bool:
        return member.probes >= _EVIDENCE and member.largest > self._transmitter.announce_length

    def _short(self, member: Member) -> bool:
        return 0 < member.largest < self.mtu - self._headers
