"""Arrivals, delays and stalls."""

import json
import os

import numpy as np
import pytest

from pacecast import lab
from pacecast.sender.coding.plan import SCHEMES
from support.needs import long_case
from support.processes import pacecast


@pytest.mark.parametrize(
    ("mu", "arrivals"),
    [(0.6, 0.4), *(long_case(*pair) for pair in [(0.9, 0.2), (0.5, 0.4), (1, 0.7)])],
)
def test_one_receivers_mean_delay_is_that_of_a_queue(mu, arrivals):
    run = lab.simulate([mu], arrivals=arrivals, slots=80_000, seeds=8)
    error = run.delay.mean[0] - (1 - arrivals) / (mu - arrivals)
    assert abs(error) <= 2 * run.ci95("delay.mean")[0] < 0.15 * run.delay.mean[0]


def waits_in(log, receiver):
    """Worked out from the slot log alone."""
    header, *slots = map(json.loads, log.read_text().splitlines())
    starts, delays, stalls, delivered, waited = {}, [], [], 0, 0
    for slot in slots:
        for packet in [slot["arrived"]] if "arrived" in slot else dict(slot["terms"]):
            starts.setdefault(packet, slot["slot"])
        waited += delivered < slot.get("arrived", header["packets"] or np.inf)
        if (now := slot["delivered"][receiver]) > delivered:
            delays += [slot["slot"] - starts[p] + 1 for p in range(delivered + 1, now + 1)]
            stalls.append(waited)
            delivered, waited = now, 0
    return delays, stalls + [waited] * bool(waited)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "options",
    [
        {"slots": 2500, "arrivals": 0.3},
        {"packets": 300, "arrivals": 0.3, "window": 8},
        long_case({"packets": 400, "window": 8}),
    ],
)
def test_the_figures_are_those_of_the_slot_log(scheme, options, tmp_path):
    run = lab.simulate([0.8, 0.4, 0.6], scheme=scheme, slot_log=tmp_path / "log", **options)
    assert run.ok
    for receiver in range(3):
        check(run, receiver, tmp_path / "log")


def test_long_waits_keep_their_precision(tmp_path):
    run = lab.simulate([0.9, 0.5], slots=30_000, slot_log=tmp_path / "log")
    assert run.delay.p50[1] > 4096
    check(run, 1, tmp_path / "log")


def check(run, receiver, log):
    for waits, values in zip((run.delay, run.stall), waits_in(log, receiver), strict=True):
        own = waits.to_json()[receiver]
        assert (own["mean"], own["max"]) == (pytest.approx(np.mean(values)), max(values))
        for name, level in ("p50", 50), ("p99", 99):
            exact = np.percentile(values, level, method="inverted_cdf")
            assert exact <= own[name] <= exact * (1.002 if exact > 1023 else 1)


def test_every_scheme_gets_the_same_arrivals_and_overload_is_flagged():
    runs = [lab.simulate([1, 1], slots=500, arrivals=0.5, scheme=s) for s in ("paper", "block")]
    assert runs[0].delivered.tolist() == runs[1].delivered.tolist() and not runs[0].warnings
    assert "grows" in lab.simulate([0.9, 0.4], slots=50, arrivals=0.5).warnings[0]


@pytest.mark.long("an emulation and two simulations")
@pytest.mark.parametrize(
    "options",
    [
        "--slots 400 --arrivals 0.4 --window 4",
        "--packets 100 --arrivals 0.3 --scheme arq --seeds 2",
        "--packets 100 --scheme fountain --window 8",
        "--slots 300 --scheme simple --field 2 --targets 1,0.8,0.8",
        "--slots 300 --scheme idnc:size=8 --change 100:0.3x3",
    ],
)
def test_emulate_and_the_python_core_give_what_simulate_does(options):
    def figures(command, pure=""):
        words = command, "--mu", "0.8,0.6,0.5", *options.split(), "--json"
        done = pacecast(*words, env=os.environ | {"PACECAST_PURE": pure})
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["receivers"]

    assert figures("simulate") == figures("emulate") == figures("simulate", pure="1")
