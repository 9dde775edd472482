"""The ways to the receivers: where data goes, and in packets of what size.

Rules:
- Before the first data, packets shrink to fit the narrowest path. That makes a new offer under the
  next transfer id, so that packets of two sizes can never be mixed up.
- After that, a path that is too narrow is only its own receiver's trouble.
"""

from pacecast.protocol import limits
from pacecast.protocol.events import EventQueue
from pacecast.protocol.machine import Address, show_address
from pacecast.sender.events import Flooding, Fragmenting, Refitted
from pacecast.sender.membership.group import Group
from pacecast.sender.membership.member import Member
from pacecast.sender.probing import Prober
from pacecast.sender.settings import Settings
from pacecast.sender.sources.source import Source
from pacecast.sender.transmitter import Transmitter

_PROBE_INTERVAL = 0.005
_PROBE_SHARE = 0.7
_OPENING_INTERVAL = 0.05
_DEAF_INTERVAL = 0.1
_DEAF_SHARE = 0.1


class Paths:
    def __init__(
        self,
        source: Source,
        settings: Settings,
        transmitter: Transmitter,
        group: Group,
        events: EventQueue,
    ) -> None:
        self._source, self._settings = source, settings
        self._transmitter, self._group, self._events = transmitter, group, events
        self._prober = Prober(settings, transmitter)
        self._refits = 0
        # The first draws a router's complaint, and the system tells of that at the second.
        self._openers = 2 if settings.mtu and settings.hosts else 0
        self._sample_at = 0.0
        self._fragmented: dict[Address, int] = {}
        self._flooded: set[Member] = set()

    @property
    def mtu(self) -> int:
        return self._prober.mtu

    @property
    def addresses(self) -> list[Address]:
        return self._transmitter.everywhere

    def route(self, now: float) -> None:
        """Send data where it is of use. Those who hear none get samples, and probes."""
        group, transmitter, prober = self._group, self._transmitter, self._prober
        active, deaf = group.roster.active, transmitter.scheduler.deaf
        # All wait for one that has a window, so it must miss nothing once it hears again.
        unserved = {member for member in deaf if not member.window}
        served = [member for member in active if member not in unserved] if deaf else active
        wanted = group.destinations(served, now) or group.destinations(deaf, now)
        sought = group.silent(now) + (group.destinations(deaf, now) if deaf else [])
        transmitter.route(wanted or list(self._settings.destinations), sought)
        for member in transmitter.scheduler.flooded:
            if member not in self._flooded:
                self._flooded.add(member)
                self._events.emit(Flooding(**member.label))
        if deaf and now >= self._sample_at:
            self._sample_at = now + _DEAF_INTERVAL
            transmitter.sample([a for a in group.destinations(deaf, now) if a not in wanted])
            for member, mtu in prober.narrow(deaf):
                member.note_path(mtu)
            if now >= prober.due and (doubtful := prober.in_doubt(deaf)):
                prober.probe(doubtful, group.destinations(doubtful, now), 0, _DEAF_SHARE, now)

    def fit(self, now: float) -> float:
        """Before the start: probe, and refit. Returns when to call again, or `now` if all fits."""
        group, prober = self._group, self._prober
        if self._source.ends_at(0):
            return now
        if narrow := prober.narrow(group.roster.active):
            member, mtu = min(narrow, key=lambda found: found[1])
            if self._refit(member.address, mtu, now) or group.verifying:
                return now + _PROBE_INTERVAL
        doubtful = prober.in_doubt(group.roster.active)
        learning = prober.learning(doubtful, now)
        if doubtful and now >= prober.due:
            pace = (_PROBE_INTERVAL, _PROBE_SHARE) if learning else (_DEAF_INTERVAL, _DEAF_SHARE)
            prober.probe(doubtful, group.destinations(doubtful, now), *pace, now)
        elif self._openers and not group.roster.members and now >= self._sample_at:
            self._openers, self._sample_at = self._openers - 1, now + _OPENING_INTERVAL
            prober.probe([], sorted(self._settings.hosts), 0, _PROBE_SHARE, now)
        if self._transmitter.scheduler.one_way:  # there is no joining to leave routers the time
            return max(now, self._sample_at)
        return prober.due if learning else now

    def on_mtu(self, address: Address, mtu: int, now: float) -> bool:
        """Take the system's word for a path's MTU. Returns whether the packets fit it now."""
        if mtu >= self.mtu or self._refit(address, mtu, now):
            return True
        for member in self._group.roster.active:
            if address in self._group.destinations([member], now):
                member.note_path(mtu)
        if self._fragmented.get(address) != mtu:
            self._fragmented[address], cure = mtu, f"send with --mtu {mtu}"
            self._events.emit(Fragmenting(to=show_address(address), mtu=mtu, cure=cure))
        return False

    def _refit(self, address: Address, mtu: int, now: float) -> bool:
        packet_size = self._source.packet_size - (self.mtu - mtu)
        if not (
            self._refits < limits.MAX_REFITS
            and mtu >= limits.MIN_MTU
            and packet_size >= limits.MIN_PACKET_SIZE
            and self._group.can_restart
            and self._source.repack(packet_size)
        ):
            return False
        self._refits, self._prober.mtu = self._refits + 1, mtu
        self._transmitter.transfer = (self._transmitter.transfer + 1) % 2**32
        self._group.restart(now)
        self._events.emit(Refitted(to=show_address(address), mtu=mtu))
        return True
