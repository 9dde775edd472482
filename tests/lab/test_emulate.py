"""The emulator, as real processes."""

import json
import os
import signal
from pathlib import Path
from random import Random

import pytest

from support.needs import long_case
from support.processes import pacecast, read_until, start, wait_for

MU = "0.8,0.6,0.4,0.2"


def run(command, *arguments, status=0):
    done = pacecast(command, *arguments, "--json")
    assert done.returncode == status, done.stderr
    result = json.loads(done.stdout)
    del result["seconds"]
    return result


@pytest.mark.long("emulates 20,000 slots")
def test_a_file_reaches_each_receiver_at_its_own_pace(tmp_path):
    data = Random(6).randbytes(6_000_000)
    (tmp_path / "-a file.bin").write_bytes(data)
    options = "--file", tmp_path / "-a file.bin", "--out", tmp_path / "out", "--window", 16
    result = run("emulate", "--mu", MU, *options)
    for number, receiver in enumerate(result["receivers"], 1):
        (copy,) = (tmp_path / "out" / f"rx{number}").iterdir()
        assert copy.name == "-a file.bin" and copy.read_bytes() == data
        assert receiver["finished_slot"] == pytest.approx(
            result["packets"] / receiver["mu"], rel=0.05
        )


@pytest.mark.parametrize(
    "options",
    [
        long_case(f"--mu {MU} --slots 2000 --window 1"),
        long_case(f"--mu {MU} --slots 6000 --window 64"),
        "--mu 0.5,0.9,0.9 --packets 700 --window 8 --beta adaptive --scheme lookahead --field 4",
        long_case("--mu 0.9,0.5 --burst 6 --slots 1500 --window 8 --scheme block"),
    ],
)
def test_emulate_and_simulate_write_the_same_slots(options, tmp_path):
    results = [
        run(command, *options.split(), "--seed", 11, "--slot-log", tmp_path / command)
        for command in ("emulate", "simulate")
    ]
    log = (tmp_path / "emulate").read_text()
    assert results[0] == results[1] and log == (tmp_path / "simulate").read_text()
    header, *slots = map(json.loads, log.splitlines())
    assert "slot" not in header and len(slots) == results[0]["slots"]
    assert slots[-1]["delivered"] == [r["delivered"] for r in results[0]["receivers"]]


@pytest.mark.parametrize(
    ("size", "packets"), [(0, 0), long_case(1, 1), long_case(1335, 1), long_case(1336, 2)]
)
def test_tiny_files(size, packets, tmp_path):
    (tmp_path / "f").write_bytes(b"\7" * size)
    mu = "0.5,0.5" if size else "1"
    assert (
        run("emulate", "--mu", mu, "--file", tmp_path / "f", "--out", tmp_path)["packets"]
        == packets
    )
    assert [path.read_bytes() for path in (tmp_path / "rx1").iterdir()] == [b"\7" * size]


@pytest.mark.long("starts five processes")
def test_a_trace_that_ends_before_the_file_does(tmp_path):
    (tmp_path / "f").write_bytes(bytes(10_000))
    (tmp_path / "t.csv").write_text("1,1\n" + "1,0\n" * 9)
    options = "--trace", tmp_path / "t.csv", "--file", tmp_path / "f", "--out", tmp_path
    result = run("emulate", *options, status=1)
    assert [r["finished_slot"] for r in result["receivers"]] == [8, None]
    assert (tmp_path / "rx1/f").exists() and not (tmp_path / "rx2/f").exists()


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    ("victim", "number", "status", "why"),
    [
        (None, signal.SIGINT, 130, "interrupted"),
        (None, signal.SIGKILL, -9, ""),
        long_case(1, signal.SIGKILL, 1, "receiver 2 was killed"),
        long_case(1, signal.SIGTERM, 1, "receiver 2"),
        long_case(2, signal.SIGKILL, 1, "relay was killed"),
        long_case(3, signal.SIGKILL, 1, "sender was killed"),
    ],
)
def test_a_run_that_is_cut_short_says_why_and_leaves_no_process(victim, number, status, why):
    with start("emulate", "--mu", "0.8,0.5", "--slots", 10**9, "-v") as parent:
        read_until(parent.stderr, "sending")
        listed = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text()
        children = [int(pid) for pid in listed.split()]
        assert len(children) == 4
        os.kill(parent.pid if victim is None else children[victim], number)
        assert parent.wait(60) == status
        errors = parent.stderr.read()
    assert why in "".join(errors.splitlines()[-1:]) and "Traceback" not in errors
    wait_for(lambda: not any(map(alive, children)))


@pytest.mark.long("starts five processes")
def test_the_first_to_exit_is_not_blamed_for_another():
    with start("emulate", "--mu", "0.8,0.5", "--slots", 10**9, "-v") as parent:
        read_until(parent.stderr, "sending")
        listed = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text()
        first, second, _, sender = map(int, listed.split())
        # While this holds its pipe open, receiver 2 seems to be the last to exit.
        with open(f"/proc/{second}/fd/1", "wb"):
            os.kill(second, signal.SIGTERM)
            wait_for(lambda: not (alive(first) or alive(sender)))
        assert parent.wait(60) == 1
        assert "receiver 2" in parent.stderr.read().splitlines()[-1]
