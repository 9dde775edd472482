from dataclasses import replace
from random import Random

import pytest

from pacecast.protocol.buffer import DECODED, UNSEEN
from pacecast.protocol.field import field_of
from pacecast.protocol.limits import MAX_LOOKBACK
from pacecast.protocol.messages import Report, Status
from pacecast.sender import Flight, Mirror
from pacecast.sender.live.feedback import Feedback, report_interval
from pacecast.sender.live.history import SentHistory
from pacecast.sender.live.samples import BaseDelay


def report(slot, heard, span=64):
    """Of a receiver that lacks packet 1, and heard the slots in that set."""
    span = min(span, slot)
    bits = sum(1 << slot - each for each in heard if slot - span < each <= slot)
    return Report(0, 0, 0, Status.RUNNING, False, slot, span, 0, 0, 1, 1, bits)


@pytest.fixture
def sent():
    """Slot n carries packet n + 1, in trains of 10, of which one goes out each second."""
    history = SentHistory()
    for first in range(1, 1000, 10):
        history.extend([(first, 10, [(first + 1, 1)])], first // 10)
    return history


@pytest.fixture
def feedback():
    return Feedback(Mirror(Flight(field_of(256), 16, 0), 1, 1.0), 0)


@pytest.mark.parametrize("seed", range(5))
def test_lost_doubled_and_late_reports_credit_each_ack_once(feedback, sent, seed):
    random = Random(seed)
    heard = {slot for slot in range(1, 1001) if random.random() < 0.7}
    reports = [report(slot, heard) for slot in range(20, 1001, 20)]
    arriving = [each for index, each in enumerate(reports) if index % 3 != 0] * 2
    for each in sorted(arriving, key=lambda each: each.slot + random.uniform(0, 100)):
        feedback.credit(each, sent)
    mirror = feedback.mirror
    assert (mirror.heard, mirror.last_heard) == (len(heard), max(heard))
    states = [DECODED if slot in heard else UNSEEN for slot in range(1, 1001)]
    assert list(mirror.buffer.states(2, 1000)) == states


def test_the_rate_follows_what_is_heard(feedback, sent):
    for slot in range(50, 1001, 50):
        feedback.credit(report(slot, range(4, 1001, 4)), sent)
    assert feedback.mirror.rate == pytest.approx(0.25, abs=0.01)


def test_a_nack_is_doubted_once_an_ack_has_come_late(feedback, sent):
    feedback.credit(report(20, set(range(1, 21)) - {15}), sent)
    assert feedback.answered == 20
    feedback.credit(report(30, range(1, 31)), sent)
    assert (feedback.reported, feedback.answered) == (30, 24)


def test_delay_is_of_the_oldest_slot_answered(feedback, sent):
    feedback.time(report(15, ()), sent, 1.25)
    assert feedback.delay == 1.25
    assert feedback.patience > feedback.delay


def test_the_history_cuts_trains_and_forgets_old_ones(sent):
    assert sent.within(8, 23) == [(8, 3, [(9, 1)]), (11, 10, [(12, 1)]), (21, 3, [(22, 1)])]
    assert sent.within(4, 5) == [(4, 2, [(5, 1)])]
    assert (sent.newest_by(-1), sent.newest_by(2.5)) == (0, 30)
    sent.extend([(1001, 30_000, [(1002, 1)]), (31_001, 1, [(7, 1)])], 100)
    assert (sent.time_of(1000), sent.time_of(1001)) == (None, 100)


@pytest.mark.parametrize("receivers", [1, 4, 32, 256])
@pytest.mark.parametrize("bits", [20e6, 1e9])
def test_reports_take_little_of_the_rate_and_keep_up_with_the_slots(receivers, bits):
    interval = report_interval(receivers, bits / 8, 30)
    assert receivers * 130 / interval <= 0.055 * bits / 8
    assert interval * bits / 8 / 1400 < MAX_LOOKBACK * 0.75


def test_a_sample_is_of_the_newest_slot_heard_less_the_hold(feedback, sent):
    held = replace(report(25, {3, 4, 9, 12, 13, 18}), hold=2000)
    assert feedback.sample(held, sent, 1.5) == (1, pytest.approx(0.3), 18, 6, 4)
    assert feedback.sample(held, sent, 1.6) is None
    assert feedback.sample(report(26, {18, 26}), sent, 2.5) == (2, 0.5, 8, 1, 1)
    assert feedback.base.seconds == pytest.approx(0.3)


def test_a_base_delay_is_forgotten_after_ten_seconds():
    base, seen = BaseDelay(), []
    for step in range(1200):
        base.add(0.05 if step else 0.01, step / 100)
        seen.append(base.seconds)
    assert seen == [0.01] * 1000 + [0.05] * 200
