from itertools import pairwise

import pytest

from pacecast.channel.link import Impairments
from pacecast.channel.loss.models import Bernoulli, Trace
from pacecast.channel.relay.machine import FRONT, Relay
from pacecast.protocol import wire
from pacecast.protocol.errors import WireError
from pacecast.protocol.messages import Announce, Clock, Content, Data, Erased, Join, Repair

SENDER, FIRST, SECOND = (("127.0.0.1", port) for port in (1, 2, 3))


def data(slot):
    return wire.encode(Data(7, slot, 0, 1, [(slot, 1)], b"x"))


def relay_on(clock, channel, **faults):
    relay = Relay(channel, [FIRST, SECOND], Impairments(**faults), 0)
    offer = Announce(7, clock, Content.FILE, 256, True, 300, 0, 0, 0, 0, 0, 0, bytes(32), b"")
    relay.receive(FRONT, wire.encode(offer), SENDER, 0)
    relay.poll(1)
    return relay


def test_on_the_slot_clock_a_repeated_slot_meets_the_same_fate():
    relay = relay_on(Clock.SLOT, Trace([[1, 0], [0, 1]]))
    for slot in (1, 2, 1, 3):
        relay.receive(FRONT, data(slot), SENDER, 1)
    notice = {slot: wire.encode(Erased(7, slot)) for slot in (1, 2)}
    assert relay.poll(1) == {
        (1, FIRST): [data(1), notice[2], data(1)],
        (2, SECOND): [notice[1], data(2), notice[1]],
    }


def test_on_the_wall_clock_nobody_is_told_and_a_trace_starts_again():
    relay = relay_on(Clock.WALL, Trace([[1, 0], [0, 1]]))
    symbol = wire.encode(Repair(7, 2, 1, 1, 8192, bytes(300)))
    for datagram in data(1), symbol, data(3):
        relay.receive(FRONT, datagram, SENDER, 1)
    assert relay.poll(1) == {(1, FIRST): [data(1), data(3)], (2, SECOND): [symbol]}


def test_feedback_is_lost_at_each_receivers_rate():
    relay = relay_on(Clock.WALL, Bernoulli([1, 1]), feedback_mu=(0.8, 0.3))
    for _ in range(4000):
        for port, address in enumerate((FIRST, SECOND), 1):
            relay.receive(port, wire.encode(Join(7, 1, 1, 1, b"")), address, 1)
    counts = [len(sent) / 4000 for _, sent in sorted(relay.poll(1).items())]
    assert counts == pytest.approx([0.8, 0.3], abs=0.03)


def arrivals(**faults):
    """What the first receiver gets of 4,000 packets sent 1 ms apart: (lateness, slot or None)."""
    relay, got = relay_on(Clock.WALL, Bernoulli([1, 1]), **faults), []
    for step in range(4200):
        if step < 4000:
            relay.receive(FRONT, data(step + 1), SENDER, 1 + step / 1000)
        for datagram in relay.poll(1 + step / 1000 + 1e-9).get((1, FIRST), ()):
            try:
                slot = wire.decode(datagram).slot
                got.append((step + 1 - slot, slot))
            except WireError:
                got.append((0, None))
    return got


def test_delay_and_jitter():
    assert {late for late, _ in arrivals(delay=0.025)} == {25}
    assert {late for late, _ in arrivals(delay=0.025, jitter=0.005)} == set(range(21, 31))


def test_reordering_duplication_and_corruption():
    assert 200 < sum(a[1] > b[1] for a, b in pairwise(arrivals(reorder=0.1))) < 450
    assert len(arrivals(duplicate=0.1)) == pytest.approx(4400, abs=80)
    assert sum(slot is None for _, slot in arrivals(corrupt=0.1)) == pytest.approx(400, abs=80)


def test_a_bottleneck_passes_its_bandwidth_and_fills_its_queue():
    rate = 500 * 8 * (len(data(1)) + 42)  # half of what is sent
    for bandwidth in (rate,), (rate, 100 * rate):
        got = arrivals(bandwidth=bandwidth, queue=0.05)
        assert len(got) == pytest.approx(2025, abs=2)
        assert {late for late, _ in got[100:]} <= {51, 52}
