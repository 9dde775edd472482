import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pacecast.channel.loss.models import Bernoulli, Bursty, Changing, GilbertElliott, Trace
from pacecast.protocol.errors import InputError

MAKERS = [
    Bernoulli,
    lambda rates: Bursty(rates, 6),
    lambda rates: Changing(rates, {100: [rate / 2 for rate in rates]}),
]


def take(channel, slots, seed=0):
    blocks = []
    for block in channel.blocks(seed):
        blocks.append(block)
        if sum(map(len, blocks)) >= slots:
            break
    return np.concatenate(blocks)[:slots]


def test_bernoulli_losses_have_the_rates_and_are_independent():
    channel = Bernoulli([0.8, 0.5, 0.5, 1])
    heard = take(channel, 200_000)
    assert heard.dtype == bool
    assert heard[:, 3].all()
    assert_allclose(heard.mean(axis=0), channel.rates, atol=0.005)
    now_and_next = np.hstack([heard[:-1, :3], heard[1:, :3]])
    assert_allclose(np.corrcoef(now_and_next.T), np.eye(6), atol=0.01)
    assert (channel.length, channel.caveat) == (None, None)


@pytest.mark.parametrize("make", MAKERS)
def test_losses_depend_only_on_seed_slot_and_receiver(make):
    channel = make([0.8, 0.4])
    heard = take(channel, 10_000, seed=3)
    assert_array_equal(take(channel, 10_000, seed=3), heard)
    assert_array_equal(take(pickle.loads(pickle.dumps(channel)), 10_000, seed=3), heard)
    assert_array_equal(take(make([0.8, 0.4, 0.6]), 10_000, seed=3)[:, :2], heard)
    assert (take(channel, 10_000, seed=4) != heard).any()


@pytest.mark.parametrize(("p", "r"), [(0.05, 0.2), (0.9, 0.7), (0.3, 0.7), (1, 1)])
def test_a_chain_moves_with_its_probabilities(p, r):
    good = take(GilbertElliott([(p, r)]), 400_000)[:, 0]
    assert (~good[1:][good[:-1]]).mean() == pytest.approx(p, abs=0.006)
    assert good[1:][~good[:-1]].mean() == pytest.approx(r, abs=0.006)


def test_a_chain_starts_in_its_long_run_state_and_keeps_it_across_blocks():
    heard = take(GilbertElliott([(1e-12, 1e-12)] * 256), 10_000)
    assert (heard == heard[0]).all()
    assert heard[0].mean() == pytest.approx(0.5, abs=0.125)


def test_netem_defaults_and_losses_in_both_states():
    channel = GilbertElliott([[0.25], [0.1, 0.3], [0.1, 0.3, 0.6], [0.1, 0.3, 0.6, 0.2], [0, 0]])
    assert channel.chains[0] == (0.25, 0.75, 1, 0)
    assert_allclose(channel.rates, [0.75, 0.75, 0.85, 0.7, 1])
    assert_allclose(take(channel, 400_000).mean(axis=0), channel.rates, atol=0.006)
    assert channel.caveat


def test_bursts_have_the_mean_length_and_keep_the_rates():
    channel = Bursty([0.8, 0.3, 1], 8)
    heard = take(channel, 1_000_000)
    assert channel.rates == (0.8, 0.3, 1)
    assert_allclose(heard.mean(axis=0), channel.rates, atol=0.006)
    lost = ~heard[:, :2]
    assert_allclose(lost.sum(axis=0) / (lost[1:] & ~lost[:-1]).sum(axis=0), 8, rtol=0.03)


@pytest.mark.parametrize("slot", [2, 4096, 4097, 4098, 9000])
def test_rates_change_at_exactly_the_slot(slot):
    channel = Changing([1], {slot + 3: [1], slot: [1e-300]})
    lost = np.flatnonzero(~take(channel, 14_000)[:, 0]) + 1
    assert lost.tolist() == [slot, slot + 1, slot + 2]
    assert channel.rates == (1,)
    assert channel.caveat


def test_a_trace_replays_its_array_and_ends():
    table = np.random.default_rng(0).random((5000, 3)) < 0.5
    trace = pickle.loads(pickle.dumps(Trace(table)))
    assert_array_equal(np.concatenate(list(trace.blocks(7))), table)
    assert (trace.length, trace.path) == (5000, None)
    assert trace.rates == tuple(table.mean(axis=0))
    with pytest.raises(InputError, match="save"):
        trace.arguments()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bernoulli([0.5, 0]), "'0' must be above 0"),
        (lambda: Bernoulli([1.5]), "'1.5' must be"),
        (lambda: Bernoulli([np.nan]), "'nan' is not a number"),
        (lambda: Bernoulli([]), "empty"),
        (lambda: Bernoulli([0.5] * 10_001), "10001 receivers"),
        (lambda: Bernoulli([0.5]).blocks(-1), "-1 is negative"),
        (lambda: Bursty([0.5], np.nan), "'nan' must be"),
        (lambda: Bursty([0.2], 2), "give 4 or more"),
        (lambda: GilbertElliott([]), "0 receivers"),
        (lambda: GilbertElliott([[0.1], [0.1, 0]]), "receiver 2.*for ever"),
        (lambda: GilbertElliott([[0.1, 0.2, 1, 1]]), "for ever"),
        (lambda: GilbertElliott([[0.1] * 5]), "at most four"),
        (lambda: Changing([0.5], {1: [0.5]}), "2 or more"),
        (lambda: Changing([0.5], {9: [0.5, 0.5]}), "slot 9 has length 2"),
        (lambda: Changing([0.5], [(9, [0.5]), (9, [0.6])]), "twice"),
        (lambda: Trace([[1, 0.5]]), "'0.5' in slot 1, column 2"),
        (lambda: Trace([[1, 0], [1]]), "different lengths"),
        (lambda: Trace([1, 0]), "shape"),
        (lambda: Trace(np.ones((2, 10_001))), "10001 receivers"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()
