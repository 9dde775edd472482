"""An experiment gives what it gave, and a stored one is not run again."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from random import Random

import pytest

from support.pages import read_csv
from support.processes import pacecast

SCRIPT = Path(__file__).parent / "scripts/slot_logs.py"
SCHEMES = "paper", "lookahead", "uncoded", "block", "my_scheme:Instant"
MODES = "fair", "fastest", "adaptive", "vector", "my_scheme:Turns"
SCENARIO = """
slots = 60
seeds = 2
[grid]
scheme = ["paper", "lookahead", "uncoded", "block", "my_scheme:Instant"]
[[case]]
mu = [0.8, 0.5]
[[case]]
mu = [0.8, 0.5]
beta = "adaptive"
burst = 4
[[case]]
mu = [0.8, 0.5]
beta = [0.7, 0.3]
window = 4
field = 16
[[case]]
mu = [0.9, 0.8]
packets = 10
[[case]]
trace = "trace.csv"
beta = "my_scheme:Turns"
"""


@pytest.fixture
def folder(release, tmp_path):
    """Has the plug-in as users copied it from that release."""
    shutil.copy(release.source / "examples/my_scheme.py", tmp_path)
    return tmp_path


def channel(random, count):
    def rates():
        return [round(random.uniform(0.3, 1), 2) for _ in range(count)]

    return random.choice(
        [
            ["Bernoulli", rates()],
            ["Bernoulli", rates()],
            ["Bursty", [min(rate, 0.95) for rate in rates()], 5],
            ["GilbertElliott", [[0.05, rate / 2] for rate in rates()]],
            ["Changing", rates(), [[40, rates()]]],
        ]
    )


def cases(scheme):
    """Every mode, finite and endless, with few and with many receivers. The rest is drawn."""
    random = Random(scheme)
    for beta, finite, counts in product(MODES, (False, True), ([1, 2], [3, 4, 6], [12, 16, 40])):
        count = random.choice(counts)
        if beta == "vector":
            weights = [count, *(random.random() for _ in range(count - 1))]
            beta = [weight / sum(weights) for weight in weights]
        length = 60 if count > 6 else 200
        yield {
            "channel": channel(random, count),
            "scheme": scheme,
            "beta": beta,
            "window": random.choice([1, 1, 2, 8, 32, 100]),
            "field": random.choice([order for order in (2, 4, 16, 256) if order >= count]),
            "seed": random.randrange(1000),
            **({"packets": length} if finite else {"slots": 3 * length}),
        }


@pytest.mark.long("300 simulations")
def test_slot_logs_are_the_same_bytes(release, folder):
    spread = [case for scheme in SCHEMES for case in cases(scheme)]
    (folder / "cases").write_text(json.dumps(spread))

    def write_logs(side, python):
        (folder / side).mkdir()
        subprocess.run([*python, SCRIPT, "cases", side], cwd=folder, check=True, timeout=280)
        return [(folder / side / str(number)).read_bytes() for number in range(len(spread))]

    with ThreadPoolExecutor(2) as pool:
        old, new = pool.map(write_logs, ("old", "new"), (release.python, [sys.executable, "-P"]))
    assert all(log.count(b"\n") > 60 for log in old)
    changed = [case for case, a, b in zip(spread, old, new, strict=True) if a != b]
    assert {str(case["beta"]) for case in changed} <= {"adaptive"}  # mended since the release


@pytest.mark.parametrize(
    "options",
    [
        "--mu 0.8,0.6,0.4,0.2 --slots 5000",
        "--mu 0.9,0.5 --packets 500 --window 8 --scheme my_scheme:Instant --beta my_scheme:Turns",
    ],
)
def test_the_command_has_the_same_defaults(commands, folder, options):
    for side, command in commands.items():
        done = pacecast(
            "simulate", *options.split(), "--slot-log", side, command=command, cwd=folder
        )
        assert done.returncode == 0, done.stderr
    assert (folder / "old").read_bytes() == (folder / "new").read_bytes()


@pytest.mark.long("a pair of sweeps")
def test_a_stored_sweep_is_reused_but_for_adaptive_modes(commands, folder):
    (folder / "s.toml").write_text(SCENARIO)
    (folder / "trace.csv").write_text("1,0\n1,1\n0,1\n" * 20)

    def sweep(side):
        options = "s.toml", "--out=out", "--jobs=1", "--json"
        done = pacecast("sweep", *options, command=commands[side], cwd=folder)
        assert done.returncode == 0, done.stderr
        journal, rows = (folder / "out/runs.journal").read_bytes(), read_csv(results)
        results.unlink()
        return json.loads(done.stdout), journal, rows

    results = folder / "out/results.csv"
    (old, old_journal, old_rows), (new, new_journal, new_rows) = sweep("old"), sweep("new")
    assert (old["runs"], old["reused"]) == (50, 0)
    assert (new["runs"], new["reused"]) == (50, 40) and new_journal.startswith(old_journal)
    assert "40 runs were stored before delays" in new["warnings"][0]
    for a, b in zip(old_rows, new_rows, strict=True):
        assert list(b)[: len(a)] == list(a)
        assert bool(b["stall_mean"]) if a["beta"] == "adaptive" else a.items() <= b.items()


@pytest.mark.long("a second pair of sweeps")
def test_a_stored_run_gets_the_mu_of_its_slots(commands, folder):
    (folder / "s.toml").write_text('mu = [0.3]\nchange = "101: 0.9"\nslots = 1000')
    for side in "old", "new":
        options = "s.toml", "--out=out", "--jobs=1", "--json"
        done = pacecast("sweep", *options, command=commands[side], cwd=folder)
    (row,) = read_csv(folder / "out/results.csv")
    assert json.loads(done.stdout)["reused"] == 1 and float(row["mu"]) == pytest.approx(0.84)
    assert float(row["ratio"]) == pytest.approx(float(row["rate"]) / 0.84)
