from collections import Counter

import pytest

from support.needs import long_case
from support.soak import trial


@pytest.mark.parametrize("first", [0, 50, *map(long_case, range(100, 400, 50))])
def test_the_promise_holds_under_random_faults(first):
    fates = sum(map(trial, range(first, first + 50)), Counter())
    assert fates["verified"] > 0.7 * fates.total(), "too many hosts are excused to test much"


def test_of_two_deaf_hosts_the_one_that_can_hear_again_gets_its_probes():
    assert trial(29359) == {"verified": 3, "out for longer than the timeout": 1}


def test_one_that_has_followed_another_sender_may_come_back():
    assert trial(76036)["verified"] == 2


def test_an_announcement_with_an_option_that_has_gone_is_not_taken_for_a_probe():
    assert trial(95847) == {"verified": 3}


def test_a_dismissal_excuses_a_host_though_another_sender_has_begun_since():
    assert trial(1016177)["its spool was smaller than a block"] == 1
