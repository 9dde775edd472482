from random import Random

from pacecast.sender.outages import Outages


def steps(outages, refusals, start=0.0, totals=(0, 0)):
    """One datagram of data every 10 ms."""
    offered, refused = totals
    for count, refusal in enumerate(refusals, 1):
        offered, refused = offered + 1, refused + refusal
        outages.note(offered, refused, offered, now := start + count / 100)
    return now, (offered, refused)


def test_chance_refusals_hold_nothing_up_but_are_counted():
    outages, random = Outages(1, 5), Random(1)
    refusals = [random.random() < 0.3 for _ in range(5000)]
    now, totals = 0.0, (0, 0)
    for refusal in refusals:
        now, totals = steps(outages, [refusal], now, totals)
        assert not outages.holding(now)
    assert outages.lost == sum(refusals)


def test_data_waits_through_an_outage_and_for_a_second_after():
    outages = Outages(1, 5)
    now, totals = steps(outages, [True] * 300)
    assert outages.holding(now + 1.5) and not outages.hopeless(now) and outages.hopeless(now + 3)
    now, _ = steps(outages, [False], now, totals)
    assert outages.holding(now + 0.9) and not outages.holding(now + 1.1)
    assert not outages.hopeless(now + 100)


def test_announcements_and_one_refused_destination_are_no_outage():
    outages = Outages(2, 5)
    outages.note(200, 100, 0, 1.0)
    assert not outages.lost
    outages.note(400, 200, 100, 2.0)
    assert outages.lost == 100 and not outages.holding(2.0)
