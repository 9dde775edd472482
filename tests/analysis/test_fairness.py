import numpy as np
import pytest
from numpy.testing import assert_allclose

from pacecast.analysis import Model, ModelError, fair_beta, fairness_steps, predict

pytestmark = pytest.mark.filterwarnings("error")

FOUR = [0.8, 0.7, 0.6, 0.5]


def iterate(mu, sign):
    """The paper's algorithm line by line. It prints the denominator with sign = -1."""
    beta = np.eye(len(mu))[0]
    yield beta
    for rank in range(1, len(mu)):
        model = Model(mu, beta)
        gap = model.delivery_ratios[rank - 1] - model.delivery_ratios[rank]
        alpha = gap / (sign * gap + 1 / (1 - model.buffer_densities[rank]))
        beta = (1 - alpha) * beta + alpha * np.eye(len(mu))[rank]
        yield beta


@pytest.mark.parametrize(
    ("mu", "expected"),
    [
        (FOUR, ".7343 .0781 .0861 .1014"),
        ([0.9, *FOUR], ".6785 .0692 .0731 .0823 .0968"),
        (np.linspace(0.9, 0.55, 8), ".7040 .0357 .0366 .0383 .0409 .0441 .0480 .0524"),
    ],
)
def test_the_papers_settings_to_four_decimals(mu, expected):
    beta = fair_beta(mu)
    assert beta.round(4).tolist() == [float(share) for share in expected.split()]
    assert_allclose(predict(mu, beta).ratios, beta[0])
    assert_allclose(fair_beta(mu[::-1]), beta)


def test_the_steps_are_the_papers_iterations():
    steps = fairness_steps(FOUR[::-1])
    for rank, (step, beta) in enumerate(zip(steps, iterate(FOUR, +1), strict=True)):
        assert_allclose(step.beta, beta)
        assert_allclose(step.share, beta[rank])
        assert_allclose(step.rates, predict(FOUR[::-1], beta).rates)
        assert_allclose(step.ratios[::-1][: rank + 1], beta[0])


def test_the_printed_sign_is_not_fair():
    *_, beta = iterate(FOUR, -1)
    assert Model(FOUR, beta).delivery_ratios.round(2).tolist() == [0.66, 0.73, 0.81, 0.92]


@pytest.mark.parametrize("mu", [[0.4], [0.9] * 3, [1] * 3, [0.7] * 64])
def test_equal_receivers_need_only_mode_one(mu):
    assert fair_beta(mu, samples=256).tolist() == [1] + [0] * (len(mu) - 1)


def test_a_lossless_leader():
    assert_allclose(fair_beta([1, 0.5]), [2 / 3, 1 / 3])
    assert_allclose(fair_beta([1, 0.5, 1]), [2 / 3, 0, 1 / 3])


def test_targets_are_relative_and_in_the_order_given():
    mu, targets = [0.6, 0.8, 0.4], np.array([9, 10, 12])
    ratios = predict(mu, fair_beta(mu, targets)).ratios
    assert_allclose(ratios / ratios[1], targets / 10)


def test_a_receiver_that_beats_its_target_unaided_gets_no_mode():
    mu = [0.8, 0.7, 0.3]
    beta = fair_beta(mu, [1, 0.5, 1])
    ratios = predict(mu, beta).ratios
    assert beta[1] == 0
    assert ratios[1] > 0.5 * ratios[0]
    assert_allclose(ratios[2], ratios[0])


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ([3, 1], r"receiver 1 \(mu 0.4\) ahead of receiver 2.*keep it below 2"),
        ([1, 0], "entry 2 of targets is 0"),
        ([1], "targets has length 1"),
    ],
)
def test_bad_targets(targets, message):
    with pytest.raises(ModelError, match=message):
        fair_beta([0.4, 0.8], targets)


@pytest.mark.long("300 random groups")
def test_any_rates_give_a_usable_and_fair_beta():
    random = np.random.default_rng(0)
    awkward = [1, 1 - 1e-16, 1 - 1e-9, 0.99, 0.5, 0.5 + 1e-16, 1e-3, 1e-17, 1e-300, 5e-324]
    for _ in range(300):
        pool = [*random.choice(awkward, 3), *(1 - random.random(random.integers(4)))]
        mu = random.choice(pool, random.integers(1, 25))
        beta = fair_beta(mu, samples=64)
        assert (beta >= 0).all()
        assert_allclose(beta.sum(), 1)
        assert_allclose(predict(mu, beta, samples=64).rates, beta[0] * mu, rtol=1e-6, atol=1e-320)


def test_few_samples_come_close_to_the_exact_beta():
    mu = np.linspace(0.99, 0.5, 18)
    assert_allclose(fair_beta(mu, samples=256), fair_beta(mu), atol=0.005)
