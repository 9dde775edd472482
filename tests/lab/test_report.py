import json
import os
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from pacecast import lab
from pacecast.lab.outputs import write_text
from pacecast.lab.report.replay import Replay
from pacecast.protocol.errors import InputError
from pacecast.sender.coding.paper import Paper
from support.needs import long_case
from support.pages import Page
from support.processes import free_port, pacecast, start, wait_for

VERSION_1 = Path(__file__).parent / "data/slot-log-v1.jsonl"
UNSEEN, DECODED, CODED, DELIVERED = range(4)


def test_a_replay_matches_the_log_worked_out_on_paper():
    replay = Replay(VERSION_1, 12)
    assert replay.mode_counts == [9, 1, 2]
    assert replay.differentials()[0].tolist() == [1, 0, 0.5]
    assert replay.heard[-1].tolist() == [9, 5, 6]
    # Receiver 2 heard packets 1, 3, 4 and 5, and then 7 + 4.
    held = [DELIVERED, UNSEEN, DECODED, DECODED, DECODED, UNSEEN, DECODED, UNSEEN]
    assert replay.buffers.whole[1].argmax(axis=1).tolist() == held
    assert replay.buffers.ahead[1, :7].argmax(axis=1).tolist() == held[1:]


def test_a_log_that_does_not_replay_is_refused(tmp_path):
    (tmp_path / "log").write_text(VERSION_1.read_text().replace("[6, 1, 3]", "[6, 1, 2]"))
    with pytest.raises(InputError, match="does not replay at slot 9"):
        Replay(tmp_path / "log", 12)


def test_a_long_run_is_sampled_and_its_map_keeps_the_totals(tmp_path):
    run = lab.simulate([0.8, 0.5, 0.3], "fastest", slots=9_001, slot_log=tmp_path / "log")
    replay = Replay(tmp_path / "log", run.slots)
    assert len(replay.times) < 1000 and replay.times[-1] == 9_001
    assert replay.delivered[-1].tolist() == run.delivered.tolist()
    # In mode 1 every slot that is heard fills one position.
    shares = replay.buffers.whole.mean(axis=1)
    assert shares[:, DELIVERED] == pytest.approx(run.delivered / replay.buffers.newest, abs=0.005)
    assert 1 - shares[:, UNSEEN] == pytest.approx(run.heard / replay.buffers.newest, abs=0.005)
    assert shares[2, CODED] > 0


def test_the_page_shows_the_run_and_leaves_nothing_else_changed(tmp_path):
    before = dict(matplotlib.rcParams)
    run = lab.simulate([0.4, 0.8, 0.6, 0.2], slots=2000, report=tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert page.tags.count("svg") == 2 * 6
    figures = (f"{value[0]:.3f}" for value in (run.predicted, run.rates, run.ratios))
    assert page.rows[1] == ["1", "0.400", *figures, f"{run.heard[0]:,}", f"{run.delivered[0]:,}"]
    assert "calculated" in page.text
    titles = re.findall(r"Receiver (\d), μ", page.text)
    assert titles == ["2", "3", "1", "4"] * (len(titles) // 4) and titles
    assert os.listdir(tmp_path) == ["r.html"] and dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("mu", "options", "says"),
    [
        ([0.5], {"slots": 1}, "A stream to 1 receiver"),
        long_case(np.linspace(0.9, 0.5, 64), {"slots": 200}, "8 of 64 receivers"),
        ([0.8, 0.5], {"packets": 0}, "nothing to send"),
        long_case([1, 0.01], {"packets": 20, "slots": 30}, "slots ran out"),
    ],
)
def test_edge_cases_have_pages(mu, options, says, tmp_path):
    lab.simulate(mu, report=tmp_path / "r.html", **options)
    text = Page(tmp_path / "r.html").text
    assert says in text and "nan" not in text


@pytest.mark.long("draws a further report")
def test_the_pages_command_repeats_the_run(tmp_path):
    options = {"burst": 3, "arrivals": 0.3, "scheme": "block:size=4", "window": 2, "seed": 7}
    run = lab.simulate("0.8x2", packets=50, seeds=2, report=tmp_path / "r.html", **options)
    command = re.search(r"pacecast (simulate .*)", Page(tmp_path / "r.html").text)[1]
    again = json.loads(pacecast(*shlex.split(command), "--json").stdout)
    assert again["receivers"] == run.to_json()["receivers"]


@pytest.mark.long("draws a further report")
def test_no_prediction_is_invented_and_names_are_escaped(tmp_path):
    scheme = type("<script>alert(1)</script>", (Paper,), {})
    lab.simulate(lab.Bursty([0.8, 0.5], 4), slots=200, scheme=scheme, report=tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert "<script>alert(1)</script>" in page.text and "losses come in bursts" in page.text
    assert page.rows[1][2] == "\N{EN DASH}"
    assert "predicted" not in page.text and "calculated" not in page.text


@pytest.mark.parametrize(
    ("report", "log", "message"),
    [
        ("missing/r.html", None, "make its folder"),
        (".", None, "is a folder"),
        ("", None, "give a file name"),
        ("x" * 300, None, "too long"),
        ("same", "same", "overwrite the slot log"),
        ("r.html", os.devnull, "not a plain file"),
    ],
)
def test_a_bad_path_is_refused_before_the_run(report, log, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        lab.simulate([0.5], slots=10**12, report=report, slot_log=log)
    assert not os.listdir()


def test_a_report_never_replaces_the_file_to_send(tmp_path):
    (tmp_path / "file").write_text("precious")
    with pytest.raises(InputError, match="the file to send"):
        lab.emulate([0.5], file=tmp_path / "file", out=tmp_path, report=tmp_path / "file")


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "target").read_text() == "text"
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(tmp_path / "pipe", "text")
        assert reader.read() == "text"


def test_an_interrupted_run_keeps_the_old_report_and_no_scratch_files(tmp_path):
    (tmp_path / "r.html").write_text("old")
    options = {"cwd": tmp_path, "env": os.environ | {"TMPDIR": str(tmp_path)}}
    with start("simulate", "--mu", 0.5, "--slots", 10**12, "--report", "r.html", **options) as run:
        wait_for(lambda: any(log.stat().st_size for log in tmp_path.glob("*/slots.jsonl")))
        run.terminate()
        run.wait(30)
    assert os.listdir(tmp_path) == ["r.html"] and (tmp_path / "r.html").read_text() == "old"


@pytest.mark.long("an emulation and two reports")
def test_send_on_the_slot_clock_reports_what_simulate_does(tmp_path):
    receiver, relay = (f"127.0.0.1:{free_port()}" for _ in range(2))
    experiment = "--mu", 0.7, "--packets", 100, "--report", tmp_path / "live.html"
    with (
        start("receive", "--listen", receiver, "--number", 1, "--out", tmp_path),
        start("relay", "--listen", relay, "--to", receiver, "--mu", 0.7),
    ):
        sent = pacecast("send", "--clock", "slot", "--to", relay, *experiment)
    assert sent.returncode == 0, sent.stderr
    lab.simulate([0.7], packets=100, report=tmp_path / "simulated.html")
    assert Page(tmp_path / "live.html").rows == Page(tmp_path / "simulated.html").rows
