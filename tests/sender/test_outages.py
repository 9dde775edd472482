from random import Random

from pacecast.sender.outages import Outages

ONE, OTHER = ("10.0.1.1", 7477), ("10.0.1.2", 7477)


class Watched(Outages):
    offered = refused = 0
    now = 0.0

    def send(self, *refusals):
        """One datagram of data every 10 ms."""
        for refusal in refusals:
            self.offered += 1
            self.refused += refusal
            self.now += 0.01
            self.note(self.offered, {ONE: self.refused}, self.offered, self.now)
        return self.now


def test_chance_refusals_hold_nothing_up_but_are_counted():
    outages, random = Watched(5), Random(1)
    for _ in range(5000):
        assert not outages.holding(outages.send(random.random() < 0.3))
    assert outages.lost == outages.refused > 1000


def test_data_waits_through_an_outage_and_for_a_second_after():
    outages = Watched(5)
    now = outages.send(*[True] * 300)
    assert outages.holding(now) and not outages.hopeless(now) and outages.hopeless(now + 3)
    now = outages.send(False)
    assert outages.holding(now + 0.9) and not outages.holding(now + 1.1)
    assert not outages.hopeless(now + 100)


def test_a_cut_link_is_an_outage_though_nothing_is_refused():
    outages = Watched(1)
    outages.cut = True
    assert outages.holding(outages.send(False)) and outages.hopeless(outages.send(*[False] * 110))


def test_each_destination_has_its_own_count_and_announcements_are_not_in_it():
    outages = Outages(5)
    outages.note(200, {ONE: 100, OTHER: 0}, 0, 1.0)
    assert not outages.lost
    outages.note(400, {ONE: 130, OTHER: 20}, 100, 2.0)
    assert outages.lost == 30 and not outages.holding(2.0)
