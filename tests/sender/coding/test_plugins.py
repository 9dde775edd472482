import importlib
import json
import re
import sys
from pathlib import Path

import pytest

from pacecast.lab import emulate, simulate
from pacecast.protocol.errors import InputError
from pacecast.sender import ModeSelector, Scheme
from support.needs import long_case
from support.processes import pacecast

ROOT = Path(__file__).parents[3]
EXAMPLE = ["--scheme", "my_scheme:Instant", "--beta", "my_scheme:Turns"]
BROKEN = """
from pacecast.sender import ModeSelector, Scheme

class Unrelated:
    pass

class Raises(Scheme):
    def code(self, receivers, flight):
        return [(1 // (flight.slot < 5), 1)]

class BadTerms(Scheme):
    def code(self, receivers, flight):
        return [(0, 1)]

class Stuck(Scheme):
    def code(self, receivers, flight):
        return [(1, 1)]

class Numbers(ModeSelector):
    def select(self, receivers, flight):
        return [1]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN)
    (tmp_path / "unparsable.py").write_text("class Mine(:\n")
    return tmp_path


def slots_of(log):
    return [line for line in map(json.loads, log.read_text().splitlines()) if "slot" in line]


@pytest.mark.long("starts an emulation")
def test_the_example_runs_live_as_it_does_in_simulation(tmp_path):
    options = ["--mu", "0.8,0.6,0.4", "--slots", 400, "--window", 8, *EXAMPLE]
    for command in "simulate", "emulate":
        log = tmp_path / command
        result = pacecast(command, *options, "--slot-log", log, cwd=ROOT / "examples")
        assert result.returncode == 0, result.stderr
    slots = slots_of(tmp_path / "simulate")
    assert slots == slots_of(tmp_path / "emulate")
    assert [slot["mode"] for slot in slots] == [1, 1, 1, 2] * 100
    assert any(len(slot["terms"]) > 1 for slot in slots)


@pytest.mark.parametrize("window", [1, 32])
def test_the_example_delivers_a_file_sooner_than_retransmission(monkeypatch, window):
    monkeypatch.syspath_prepend(ROOT / "examples")  # also restores the path that loading extends
    example, uncoded = (
        simulate([0.8, 0.6, 0.4], "my_scheme:Turns", packets=2000, scheme=scheme, window=window)
        for scheme in ("my_scheme:Instant", "uncoded")
    )
    assert example.ok
    assert example.slots < uncoded.slots


def test_the_documented_example_is_the_one_that_ships():
    shown = re.search(r"```python\n(.*?)```", (ROOT / "docs/schemes.md").read_text(), re.DOTALL)
    assert (ROOT / "examples/my_scheme.py").read_text().endswith(shown[1])


@pytest.mark.parametrize(
    ("command", "option", "name", "message"),
    [
        ("simulate", "--scheme", "absent:Mine", "No module named 'absent'"),
        ("simulate", "--scheme", "broken:Unrelated", "subclass of pacecast.sender.Scheme"),
        ("simulate", "--scheme", "broken:Raises", "broken.py:9"),
        ("simulate", "--scheme", "broken:BadTerms", "packets run from 1"),
        ("simulate", "--scheme", "broken:Stuck", "the run would not end"),
        ("simulate", "--beta", "broken:Numbers", "some of the receivers it is given"),
        long_case("emulate", "--scheme", "broken:Raises", "broken.py:9"),
    ],
)
def test_a_broken_plug_in_gets_one_line_and_status_2(folder, command, option, name, message):
    end = ["--packets", 50] if command == "simulate" else ["--slots", 50]
    result = pacecast(command, "--mu", "0.9,0.5", *end, option, name, cwd=folder)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lookahed", "use paper, lookahead, simple, .* or file.py:Class"),
        ("absent.py:Mine", "no file .*absent.py"),
        ("block:64", "parameter without a name"),
        ("block:sise=64", "no parameter sise: use size"),
        ("block:size=0", "size=0 is out of range"),
        ("paper:size=1", "it takes none"),
        ("broken:Absent", "no attribute 'Absent'"),
        ("broken:Scheme", "abstract"),
        ("unparsable:Mine", r"SyntaxError.*unparsable.py"),
    ],
)
def test_a_name_that_cannot_be_loaded(folder, monkeypatch, name, message):
    monkeypatch.syspath_prepend(folder)
    with pytest.raises(InputError, match=message):
        simulate([0.5], slots=1, scheme=name)
    sys.modules.pop("broken", None)


def returning(answer, terms=16):
    return type("Mine", (Scheme,), {"code": lambda *_: answer, "terms": terms})


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (returning(None), "returned None in slot 1: return a list of"),
        (returning([1, 2]), "pairs of whole numbers"),
        (returning([(1.0, 1)]), "pairs of whole numbers"),
        (returning([(1, 1), (1, 2)]), "name each packet once"),
        (returning([(101, 1)]), "packets run from 1"),
        (returning([(1, 0)]), "coefficients run from 1 to 15"),
        (returning([(1, 16)]), "coefficients run from 1 to 15"),
        (returning([(p, 1) for p in range(1, 100)]), "room for 16 terms"),
        (returning([], terms="many"), "Mine.terms must be a whole number"),
        (returning([]), "the run would not end"),
    ],
)
def test_a_bad_answer_is_explained(scheme, message):
    with pytest.raises(InputError, match=message) as caught:
        simulate([0.9, 0.5], packets=100, field=16, scheme=scheme)
    assert len(str(caught.value)) < 200


def test_a_bad_channel_is_not_blamed_on_the_scheme():
    assert not simulate([1e-9], packets=1, slots=25_000, scheme=returning([(1, 1)])).ok


def test_a_selector_cannot_upset_the_order_or_starve_everyone():
    class Backwards(ModeSelector):
        def select(self, receivers, flight):
            receivers.reverse()
            return receivers if flight.slot % 2 else []

    mine, fastest = (
        simulate([0.9, 0.5], beta, slots=500, scheme="uncoded") for beta in (Backwards, "fastest")
    )
    assert mine.delivered.tolist() == fastest.delivered.tolist()


TUNED = """
from pacecast.sender import ModeSelector

class Every(ModeSelector):
    def __init__(self, period=2):
        self.period, self.calls = period, 0

    def select(self, receivers, flight):
        self.calls += 1
        return receivers if self.calls % self.period else receivers[1:]
"""


def test_parameters_and_instances_give_the_same_run(tmp_path, monkeypatch):
    (tmp_path / "tuned.py").write_text(TUNED)
    monkeypatch.syspath_prepend(tmp_path)
    instance = importlib.import_module("tuned").Every(7)
    choices = f"{tmp_path}/tuned.py:Every:period=7", "tuned:Every:period=7", instance, instance
    runs = [simulate([0.9, 0.5], beta, slots=100) for beta in choices]
    runs.append(emulate([0.9, 0.5], instance, slots=100))
    assert [run.beta.tolist() for run in runs] == [[0.86, 0.14]] * 5
    del sys.modules["tuned"]


def test_built_in_names_take_any_case_and_parameters():
    run = simulate([0.9, 0.5], slots=50, scheme="Block:size=8")
    assert run.scheme == "block:size=8" and run.beta.tolist() == [1, 0]
    assert simulate([1], slots=20, scheme="fountain:size=8").delivered.tolist() == [16]
    shallow, paper = (
        simulate("0.8..0.4x5", "Fastest", slots=3000, scheme=scheme).delivered.tolist()
        for scheme in ("Lookahead:depth=1,patience=0", "paper")
    )
    assert shallow == paper


@pytest.mark.parametrize("command", ["simulate", long_case("emulate"), long_case("sweep")])
def test_verbose_shows_the_traceback(folder, command):
    (folder / "s.toml").write_text("mu = 0.9\nslots = 9\nscheme = broken.py:Raises")
    options = "--mu", 0.9, "--slots", 9, "--scheme", "broken.py:Raises"
    options = ("s.toml", "--out=out") if command == "sweep" else options
    done = pacecast(command, *options, "-v", cwd=folder)
    assert done.returncode == 2 and 'broken.py", line 9, in code' in done.stderr
