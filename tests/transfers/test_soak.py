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
