from random import Random

import pytest

from pacecast.channel.link import HEADERS, Bottleneck, Impairments
from pacecast.protocol.errors import InputError

SIZE = 1250 - HEADERS  # a millisecond at 10 Mbit/s


def test_a_burst_leaves_at_the_bandwidth_and_its_tail_is_dropped():
    neck = Bottleneck(10e6, queue=0.0035)
    times = [neck.enter(SIZE, 1) for _ in range(6)]
    assert times[:4] == pytest.approx([1.001, 1.002, 1.003, 1.004]) and times[4:] == [None, None]
    assert (neck.offered, neck.dropped) == (6, 2)
    assert neck.delay(1.001) == pytest.approx(0.003) and neck.delay(2) == 0


def test_a_lost_datagram_has_used_its_bandwidth():
    _, (link, _) = Impairments(bandwidth=(10e6, 1e6), delay=0.5).links([1, 1])
    assert link.carry(bytes(SIZE), False, 0, Random(0)) == []
    assert link.carry(bytes(SIZE), True, 0, Random(0)) == [(pytest.approx(0.502), bytes(SIZE))]
    assert link.carry_back(b"", 0, Random(0)) == [(0.5, b"")]


def test_one_bandwidth_is_shared():
    shared, links = Impairments.of(bandwidth=5e6, queue=0.02).links([1, 1])
    assert (shared.bandwidth, shared.queue) == (5e6, 0.02)
    assert [link.bottleneck for link in links] == [None, None]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"queue": 0.1}, "give a --bandwidth"),
        ({"bandwidth": 20}, "bits per second"),
        ({"bandwidth": "20M"}, "such as 20e6"),
        ({"bandwidth": float("nan")}, "bits per second"),
        ({"bandwidth": 1e6, "queue": -1}, "0 or more"),
        ({"bandwidth": [1e6, 1e6]}, "2 rates for 3 receivers"),
        ({"feedback_mu": [1, 1]}, "2 rates for 3 receivers"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        Impairments.of(**options).links([1, 1, 1])
