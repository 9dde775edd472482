import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pacecast import analysis, lab
from pacecast.lab.estimates import estimate
from pacecast.protocol.errors import InputError

VERSION_1 = Path(__file__).parent / "data/slot-log-v1.jsonl"


@pytest.mark.long("starts an emulation")
async def test_simulate_and_emulate_work_inside_a_running_loop(tmp_path):
    options = {"slots": 300, "window": 4, "seed": 5}
    live = lab.emulate([0.8, 0.5], report=tmp_path / "live.html", **options)
    simulated = lab.simulate(np.array([0.8, 0.5]), **options)
    assert live.delivered.tolist() == simulated.delivered.tolist()
    assert isinstance(live.rates, np.ndarray)
    assert "live run over UDP" in (tmp_path / "live.html").read_text("utf-8")


def test_a_plain_simulation_loads_neither_plots_nor_dask():
    code = (
        "import sys, pacecast.lab.sweep, pacecast.lab.paper; from pacecast import lab;"
        "lab.simulate([0.8], slots=9); print({'matplotlib', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "set()\n"


def test_predict_takes_the_notation_of_simulate():
    mu = [0.6, 0.8]
    expected = analysis.predict(mu, analysis.fair_beta(mu)).rates
    assert lab.predict("60%, 80%").rates == pytest.approx(expected)
    assert lab.predict(lab.Bernoulli(mu), lab.fair_beta("0.6 0.8")).rates == pytest.approx(expected)
    assert lab.predict(mu, "fastest").rates[1] == 0.8


def test_predict_gives_no_number_where_the_analysis_does_not_apply():
    prediction = lab.predict(lab.Bursty([0.8, 0.6], 4))
    assert not prediction.valid and "bursts" in prediction.reason
    assert np.isnan(prediction.rates).all()
    with pytest.raises(InputError, match="fixed modes"):
        lab.predict([0.8, 0.6], "adaptive")
    with pytest.raises(InputError, match="targets"):
        lab.fair_beta([0.8, 0.6], [1])


def test_a_history_agrees_with_its_run(tmp_path):
    run = lab.simulate([0.5, 0.9, 0.7], slots=500, slot_log=tmp_path / "log")
    history = lab.read_slot_log(tmp_path / "log")
    assert history.delivered.shape == history.heard.shape == (500, 3)
    assert history.delivered[-1].tolist() == run.delivered.tolist()
    assert history.heard.sum(axis=0).tolist() == run.heard.tolist()
    lab.simulate([0.5, 0.9], packets=0, slot_log=tmp_path / "log")
    assert lab.read_slot_log(tmp_path / "log").delivered.shape == (0, 2)


def test_a_log_of_version_1_stays_readable():
    history = lab.read_slot_log(VERSION_1)
    assert history.mu.tolist() == [0.8, 0.5, 0.6]
    assert history.modes.tolist() == [3, 1, 1, 1, 1, 1, 1, 1, 3, 1, 1, 2]
    assert history.heard[2].tolist() == [False, True, True]
    assert history.delivered[8].tolist() == [6, 1, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 2'), "version '2'.*upgrade"),
        (lambda text: text[:-20], "line 13 is damaged or cut short"),
        (lambda text: text.replace('"slot": 5', '"slot": 6'), "line 6"),
        (lambda text: text.replace("[6, 1, 3]", '[6, "x", 3]'), "line 10"),
        (lambda text: json.dumps({"beta": [1]}), "not a slot log"),
        (lambda text: "", "not a slot log"),
    ],
)
def test_other_logs_are_refused(change, message, tmp_path):
    (tmp_path / "log").write_text(change(VERSION_1.read_text()))
    with pytest.raises(InputError, match=message):
        lab.read_slot_log(tmp_path / "log")


@pytest.mark.parametrize("runs", [2, 4, 11, 40])
def test_intervals_hold_the_true_mean_19_times_in_20(runs):
    mean, margin = estimate(np.random.default_rng(0).normal(size=(runs, 40_000)))
    assert (abs(mean) < margin).mean() == pytest.approx(0.95, abs=0.005)


@pytest.mark.long("runs a whole study")
def test_the_example_runs(tmp_path):
    example = Path(__file__).parents[2] / "examples/laboratory.py"
    subprocess.run([sys.executable, example], cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "report.html").is_file()
