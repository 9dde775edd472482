import json
import re
import shlex
from html import unescape
from pathlib import Path
from statistics import median

import pytest
from click.testing import CliRunner

from pacecast import lab
from pacecast.cli.app import pacecast
from pacecast.protocol.errors import InputError
from pacecast.sender import Outcome

ROUGH = {"delay": 0.02, "jitter": 0.002, "feedback_mu": 0.7, "corrupt": 0.01, "bandwidth": 8e6}


def command(*words):
    return CliRunner().invoke(pacecast, words, catch_exceptions=False, standalone_mode=False)


def test_a_seed_fixes_every_byte(tmp_path):
    runs = [
        lab.netsim([0.9, 0.5], size=200_000, seed=seed, pcap=tmp_path / name, burst=3, **ROUGH)
        for seed, name in zip((4, 4, 5), "abc", strict=True)
    ]
    first, second, other = (path.read_bytes() for path in sorted(tmp_path.iterdir()))
    assert all(run.ok for run in runs) and runs[0] == runs[1] != runs[2]
    assert first == second != other


def test_the_capture_can_be_inspected(tmp_path):
    run = lab.netsim([0.6, 0.9], size=200_000, pcap=tmp_path / "run")
    found = json.loads(command("inspect", str(tmp_path / "run"), "--json").stdout)
    assert found["slots"] == run.slots
    assert [r["delivered"] for r in found["receivers"]] == [run.packets] * 2


def test_the_json_is_that_of_send_in_the_channels_order():
    words = "netsim --mu 0.5,1,0.7 --size 1M --rate 10M --bandwidth 20M,5M,20M --json"
    result = json.loads(command(*words.split()).stdout)
    assert Outcome.from_json(result).ok and "timeline" not in result
    slow, narrow, fast = result["receivers"]
    assert [r["name"] for r in result["receivers"]] == ["rx1", "rx2", "rx3"]
    assert (slow["mu"], fast["mu"]) == pytest.approx((0.5, 0.7), abs=0.05)
    for receiver, limit in (slow, 5e6), (narrow, 5e6), (fast, 7e6):
        assert receiver["over_limit"] == pytest.approx(
            receiver["seconds"] * limit / 8 / 2**20, 0.03
        )


def test_a_rate_above_the_bandwidth_fills_the_queue():
    run = lab.netsim([1], size=2_000_000, rate=20e6, bandwidth=10e6, queue=0.05)
    assert run.overflow == pytest.approx(0.5, abs=0.05)
    assert run.queue_delay == pytest.approx(0.05, abs=0.004)
    assert run.timeline.packets[-1] == [run.packets]


def test_a_receiver_that_never_joins_is_listed():
    run = lab.netsim([1, 1], size=1000, feedback_mu=[0, 1], rate=1e6)
    assert not run.ok
    assert [(r.state, r.over_limit is None) for r in run.receivers] == [
        ("failed", True),
        ("verified", False),
    ]


@pytest.mark.parametrize("size", [0, 1])
def test_the_smallest_files(size, tmp_path):
    assert lab.netsim([0.9], size=size, bandwidth=1e6, report=tmp_path / "page.html").ok


@pytest.mark.long("draws a page")
def test_the_report_has_the_plots_and_a_command_that_repeats_the_run(tmp_path):
    page, options = tmp_path / "page.html", ROUGH | {"beta": [0.5, 0.5], "queue": 0.03}
    run = lab.netsim(gilbert=["0.1,0.5", "0.2"], size=300_000, seed=2, report=page, **options)
    text = page.read_text()
    assert all(title in text for title in ("Rate", "Queueing delay", "Progress"))
    words = shlex.split(unescape(re.search(r"<pre>pacecast (.*)</pre>", text)[1]))
    assert json.loads(command(*words, "--json").stdout) == json.loads(json.dumps(run.to_json()))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"size": -1}, "0 or more"),
        ({"size": 10**18}, "lower --size"),
        ({"mtu": 100}, "too small"),
        ({"rate": 20}, "bits per second"),
        ({"scheme": "arq"}, "paper or lookahead"),
        ({"report": "same", "pcap": "same"}, "overwrite the capture"),
    ],
)
def test_bad_input_names_the_cause(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        lab.netsim([0.9], **{"size": 1000} | options)
    assert not list(tmp_path.iterdir())


@pytest.mark.long("twelve transfers")
def test_it_agrees_with_the_figures_from_the_real_lan():
    page = (Path(__file__).parents[2] / "docs/performance.md").read_text()
    rows = re.findall(r"^\| ([. \d]+) \| \*\*([. \d]+)\*\* \|", page, re.MULTILINE)[:4]
    assert len(rows) == 4
    for mu, measured in rows:
        options = {"size": 4_000_000, "rate": 20e6, "bandwidth": 20e6}
        runs = [lab.netsim(mu, seed=seed, **options).receivers for seed in range(3)]
        ours = [median(r.over_limit for r in column) for column in zip(*runs, strict=True)]
        assert ours == pytest.approx(list(map(float, measured.split())), rel=0.05)
