import math
from types import SimpleNamespace

import pytest

from pacecast.sender.live.rate import FlowWindow, TokenBucket
from pacecast.sender.live.setup import rate_controller


def drain(bucket, seconds, lateness=0.0):
    """Send 1,000 bytes at a time whenever allowed. Returns each batch's bytes."""
    now, batches = 0.0, []
    while now < seconds:
        batches.append(math.ceil(bucket.allowance(False, now) / 1000) * 1000)
        bucket.charge(batches[-1])
        now = max(bucket.ready_at(now), now + 1e-6) + lateness
    return batches


@pytest.mark.parametrize("bits", [1e5, 2e7, 1e9])
@pytest.mark.parametrize("lateness", [0, 0.0005])
def test_a_set_rate_is_kept_despite_late_timers(bits, lateness):
    bucket = rate_controller(bits, 1000)
    assert sum(drain(bucket, 20, lateness)) == pytest.approx(20 * bits / 8, rel=0.01)
    assert bucket.achieved > 0.99


def test_batches_are_a_millisecond_long_and_no_shorter():
    assert set(drain(TokenBucket(1e7, 1000), 1)[2:]) <= {10_000, 11_000}


def test_a_pause_is_not_made_up_for_with_a_flood():
    bucket = TokenBucket(1e6, 1000)
    bucket.allowance(False, 0)
    assert bucket.allowance(False, 60) == 10_000
    assert bucket.achieved < 0.01


def test_idleness_is_not_a_shortfall():
    bucket = TokenBucket(1e6, 1000)
    bucket.allowance(True, 0)
    bucket.allowance(True, 60)
    assert bucket.achieved == 1


def test_control_traffic_cannot_starve_the_data():
    bucket = TokenBucket(1e6, 1000)
    for _ in range(100_000):
        bucket.charge(100, control=True)
    assert bucket.ready_at(0) < 0.005


def respondent(delay, socket_buffer=1 << 30):
    member = SimpleNamespace(join=SimpleNamespace(socket_buffer=socket_buffer))
    return member, SimpleNamespace(
        delay=delay, base=SimpleNamespace(seconds=delay), patience=1, reported=0
    )


def run_window(respondents, capacity, round_trip):
    """The first respondent answers all that was sent, up to `capacity` slots a second."""
    window, now = FlowWindow(1000), 0.0
    for _ in range(200):
        now += round_trip
        respondents[0][1].reported += int(min(window.size, capacity * round_trip))
        for member, _ in respondents:
            member.last_report = now
        window.review(respondents, 0, 0.002, now)
    return window


def test_a_window_grows_to_what_the_path_carries_and_little_more():
    assert 1000 <= run_window([respondent(0.1)], 10_000, 0.1).size <= 2500


def test_a_window_keeps_within_the_socket_buffers():
    assert run_window([respondent(0.001, 200_000)], 1e6, 0.001).size == 100


def test_a_far_receiver_does_not_set_the_pace():
    near, far = respondent(0.01), respondent(0.3)
    window = run_window([near, far], 10_000, 0.01)
    assert window.last_slot(0) == near[1].reported + window.size > far[1].reported + window.size
