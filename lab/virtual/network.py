"""A discrete-event network. The clock jumps to the next wake-up, and computing takes no time.

All chance comes from one seed, and events of the same instant keep their order.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from operator import itemgetter
from random import Random

from pacecast.channel.link import Bottleneck, Link
from pacecast.protocol import wire
from pacecast.protocol.errors import PacecastError
from pacecast.protocol.machine import Address

GROUP = ("239.255.74.77", 7477)
TICK = 0.0005
"""As in a real event loop, timers are never finer than this."""
_MOST_STEPS = 1_000_000  # in one instant
_ORIGIN = itemgetter(3)

Tap = Callable[["Node", Address, bytes], bytes | None]
Arrival = tuple[float, int, list[bytes], tuple[Address, bool]]


class Livelock(PacecastError):
    """The run stands still, or has outlasted its limit."""


class Network:
    def __init__(self, seed: int = 0, rest: float = 0.0) -> None:
        self.rest = rest
        """The least time between a node's wake-ups, as on a busy host."""
        self.random = Random(seed)
        self.now = 0.0
        self.nodes: list[Node] = []
        self.listeners: dict[Address, list[Node]] = defaultdict(list)
        self.bottleneck: Bottleneck | None = None
        """What all senders and receivers share."""
        self.tap: Tap | None = None
        """Sees each datagram that is sent, and returns it, another, or None to lose it."""
        self._events: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def at(self, time: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._events, (time, next(self._order), action))

    def run(self, limit: float = 300, until: Callable[[], object] | None = None) -> None:
        steps = 0
        while self._events and not (until and until()):
            time, _, action = heapq.heappop(self._events)
            steps = steps + 1 if time == self.now else 0
            if steps > _MOST_STEPS or time >= limit:
                raise Livelock(f"the run has not ended after {time:g} s of virtual time")
            self.now = max(self.now, time)
            action()

    def send(self, source: "Node", address: Address, datagrams: list[bytes]) -> None:
        if self.tap:
            tapped = (self.tap(source, address, datagram) for datagram in datagrams)
            datagrams = [datagram for datagram in tapped if datagram is not None]
        now, random, group = self.now, self.random, address[0] == GROUP[0]
        nodes = [node for node in self.listeners.get(address, ()) if node.takes(group)]
        if source.link:
            for node, datagram in itertools.product(nodes, datagrams):
                arrivals = source.link.carry_back(datagram, now, random)
                self.deliver(node, arrivals, source.address, group)
            return
        neck = self.bottleneck
        times = [neck.enter(len(d), now) if neck else now for d in datagrams]
        passed = [
            (datagram, wire.is_data(datagram), time)
            for datagram, time in zip(datagrams, times, strict=True)
            if time is not None
        ]
        kinds, origin = {data for _, data, _ in passed}, (source.address, group)
        together, data = not neck and len(kinds) == 1, True in kinds
        for node in nodes:
            if together and (link := node.link) and link.orderly:  # the same as below, but faster
                if data:
                    heard = list(itertools.compress(datagrams, link.fates or ()))
                else:
                    heard = [each for each in datagrams if link.hears(False, now, random)]
                if heard:
                    self._deliver(node, now + link.faults.delay, heard, origin)
            elif link := node.link:
                arrivals = []
                for datagram, kind, time in passed:
                    arrivals += link.carry(datagram, link.hears(kind, time, random), time, random)
                self.deliver(node, arrivals, source.address, group)

    def deliver(
        self, node: "Node", arrivals: list[tuple[float, bytes]], source: Address, group: bool
    ) -> None:
        for time, datagram in arrivals:
            self._deliver(node, time, [datagram], (source, group))

    def _deliver(
        self, node: "Node", time: float, datagrams: list[bytes], origin: tuple[Address, bool]
    ) -> None:
        heapq.heappush(node.inbox, (time, next(self._order), datagrams, origin))
        node.wake(max(time, node.reads_from))


class Node:
    """A host with a socket. A receiving one has a `link`, and a sending one none."""

    def __init__(self, network: Network, address: Address, link: Link | None = None) -> None:
        self.network, self.address, self.link = network, address, link
        self.alive, self.stopped = True, False
        self.inbox: list[Arrival] = []
        self.reads_from = 0.0
        """Until then it leaves arrivals to gather."""
        self.waited = 0.0
        """For how long it has left the newest of those that it is reading."""
        self._due, self._rested = math.inf, 0.0
        network.nodes.append(self)
        network.listeners[address].append(self)
        self.wake(network.now)

    def takes(self, group: bool) -> bool:
        """Whether a datagram to one of its addresses sets out for it."""
        return self.alive

    def receive(self, datagrams: list[bytes], source: Address, group: bool) -> None:
        raise NotImplementedError

    def step(self, now: float) -> float:
        """Act, after any `receive`. Returns its next deadline."""
        raise NotImplementedError

    def kill(self) -> None:
        self.alive = False

    def wake(self, time: float) -> None:
        if time < self._due and (time := max(time, self._rested)) < self._due:
            self._due = time
            self.network.at(time, self._run)

    def arrived(self) -> list[Arrival]:
        inbox, now, arrived = self.inbox, self.network.now, []
        while inbox and inbox[0][0] <= now:
            arrived.append(heapq.heappop(inbox))
        return arrived

    def _run(self) -> None:
        if (now := self.network.now) < self._due:
            return  # an earlier wake-up has taken this one's place
        self._due, self._rested = math.inf, now + self.network.rest
        if not self.alive or self.stopped:
            return
        if now >= self.reads_from:
            for origin, run in itertools.groupby(self.arrived(), _ORIGIN):
                arrivals = list(run)
                self.waited = max(0.0, self.reads_from - arrivals[-1][0])
                self.receive([datagram for each in arrivals for datagram in each[2]], *origin)
        deadline = max(self.step(now), now + TICK)
        if self.alive:
            arrival = max(self.inbox[0][0], self.reads_from) if self.inbox else math.inf
            self.wake(min(arrival, deadline))
