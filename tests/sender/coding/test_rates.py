"""Long simulations against an independent implementation's, and against the upper bound."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pacecast.analysis import load, ratio_bound
from pacecast.lab import read_trace, simulate
from support.needs import long_case

EIGHT = [0.8, 0.75, 0.7, 0.65, 0.6, 0.55, 0.5, 0.45]
SETTINGS = {
    "A": ([0.8, 0.6, 0.4, 0.2], [0.85, 0.05, 0.05, 0.05]),
    "B": ([0.9, 0.8, 0.7, 0.6, 0.5], [0.8] + [0.05] * 4),
    "C": (EIGHT, [1] + [0] * 7),
    "D": (EIGHT, [0.86] + [0.02] * 7),
}
SIMULATED = {
    "A": [0.680, 0.277, 0.107, 0.029],
    "B": [0.720, 0.504, 0.381, 0.285, 0.204],
    "C": [0.800, 0.564, 0.384, 0.248, 0.149, 0.086, 0.049, 0.024],
    "D": [0.687, 0.556, 0.445, 0.351, 0.272, 0.210, 0.164, 0.122],
}
FAIRNESS = [
    [0.8, 0.7, 0.6, 0.5],
    [0.9, 0.8, 0.7, 0.6, 0.5],
    [0.9, 0.85, 0.8, 0.75, 0.7, 0.65, 0.6, 0.55],
]
TRACE = Path(__file__).parents[4] / "shared" / "traces" / "saint-eynard.csv"


@cache
def rates(setting, window=1, scheme="paper"):
    return simulate(*SETTINGS[setting], slots=150_000, window=window, scheme=scheme).rates


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_papers_settings(setting):
    assert rates(setting) == pytest.approx(SIMULATED[setting], abs=0.015)


def test_a_window_costs_next_to_nothing():
    assert rates("A", window=128) == pytest.approx(rates("A"), abs=0.015)


def test_a_slower_receiver_can_be_made_to_lead():
    run = simulate([0.8, 0.7], [0.3, 0.7], slots=100_000)
    assert run.rates == pytest.approx([0.41, 0.70], abs=0.015)


def test_equal_receivers_each_get_their_channel_rate():
    assert simulate([0.9] * 3, packets=20_000).rates == pytest.approx(0.9, abs=0.015)
    # In a stream, hearing k slots fewer than the leader means lagging k / 0.1 packets.
    slots = 100_000
    deviation = (2 * 0.9 * 0.1 / slots) ** 0.5 / 0.1
    stream = simulate([0.9] * 3, "fastest", slots=slots)
    assert stream.ratios.max() == pytest.approx(1, abs=0.005)
    assert stream.rates == pytest.approx(0.9, abs=3 * deviation)


def test_a_loss_free_leader_leaves_no_room_until_it_finishes():
    assert simulate([1, 0.5], "fastest", slots=5000).rates == pytest.approx([1, 0], abs=0.003)
    run = simulate([1, 0.5], packets=2000)
    assert (run.finished_slots[0], run.heard[1]) == (2000, 2000)


@pytest.mark.parametrize("beta", ["fastest", "fair", "adaptive"])
@pytest.mark.parametrize("scheme", ["paper", "lookahead", "uncoded"])
def test_a_lone_receiver_gets_all_that_it_hears(scheme, beta):
    run = simulate([0.6], beta, slots=1000, scheme=scheme)
    assert run.delivered.tolist() == run.heard.tolist()


@pytest.mark.long("150,000 slots with lookahead")
def test_lookahead_lifts_the_slow_receivers_at_no_cost_to_the_fastest():
    lifted = rates("C", scheme="lookahead")
    assert lifted[0] == rates("C")[0] == pytest.approx(0.8, abs=0.005)
    assert lifted[-1] >= 0.065
    assert lifted.sum() >= 2.48
    assert load(lifted, EIGHT) <= 1.01


@pytest.mark.parametrize("mu", [FAIRNESS[0], *map(long_case, FAIRNESS[1:])], ids=len)
@pytest.mark.parametrize("window", [1, 32])
def test_adaptive_lookahead_comes_close_to_the_bound(mu, window):
    ratios = simulate(mu, "adaptive", slots=80_000, scheme="lookahead", window=window).ratios
    assert 0.97 <= ratios.min() / ratio_bound(mu) <= 1.005
    assert np.ptp(ratios) <= 0.01


@pytest.mark.skipif(not TRACE.exists(), reason="the Saint Eynard trace is not distributed here")
@pytest.mark.parametrize("scheme", ["paper", "lookahead"])
@pytest.mark.parametrize("window", [1, 32])
def test_adaptive_modes_serve_every_gateway_of_a_real_trace(scheme, window):
    trace = read_trace(TRACE)
    for seed in range(2):
        run = simulate(trace, "adaptive", scheme=scheme, window=window, seed=seed)
        assert run.ratios.min() >= 0.54
