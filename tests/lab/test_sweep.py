import json
import os
import signal
import socket
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from pacecast import lab
from pacecast.lab.outputs import write_csv
from pacecast.lab.sweep import jobs, revisions, run_sweep
from pacecast.lab.sweep.scenario import read_scenario
from pacecast.protocol.errors import InputError, PacecastError
from pacecast.sender.coding.plan import SCHEMES, SELECTORS
from support.pages import Page, read_csv
from support.processes import pacecast, start, wait_for

SCENARIO = """
title = "<b>bold</b> & $x^$"
slots = 300
seeds = 2
[grid]
window = [1, 8]
scheme = ["uncoded", "gated:Gated"]
[[case]]
name = "=SUM(A1) $\\\\x$ <script>"
mu = "50%, 80%, 60%"
[[case]]
trace = "trace.csv"
"""
# Holds a run while a file named hold exists, so that tests interrupt at a known point.
GATED = """
import os, pathlib, time
from pacecast.sender.coding.paper import Paper
HERE = pathlib.Path(__file__).parent

class Gated(Paper):
    def code(self, receivers, flight):
        if flight.slot == 1:
            print("chatter")
        while flight.slot == 9 and (HERE / "hold").exists():
            (HERE / f"{os.getpid()}.pid").touch()
            time.sleep(0.01)
        return super().code(receivers, flight)
"""
RUNS = 16


def prepare(folder):
    (folder / "s.toml").write_text(SCENARIO)
    (folder / "gated.py").write_text(GATED)
    (folder / "trace.csv").write_text("1,0\n1,1\n0,1\n1,0\n" * 100)
    return folder / "s.toml"


def sweep(scenario, *options):
    done = pacecast("sweep", scenario, "--out", scenario.parent / "out", "--json", *options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def tables(folder):
    return [(folder / "out" / name).read_bytes() for name in ("results.csv", "summary.csv")]


def alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    status = Path(f"/proc/{pid}/stat")  # an orphan stays a zombie where init reaps nothing
    try:
        return ") Z " not in status.read_text()
    except OSError:
        return True


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """A folder with the sweep done by one job."""
    scenario = prepare(tmp_path_factory.mktemp("reference"))
    assert sweep(scenario, "--jobs", 1)["runs"] == RUNS
    return scenario.parent


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    yield prepare(tmp_path)
    sys.modules.pop("gated", None)


def test_rows_are_those_of_simulate_and_text_stays_text(reference):
    rows = read_csv(reference / "out/results.csv")
    assert len(rows) == 8 * 3 + 8 * 2
    run = lab.simulate([0.5, 0.8, 0.6], slots=300, window=8, scheme="uncoded", seed=1)
    chosen = [row for row in rows if (row["setting"], row["seed"]) == ("3", "1")]
    assert [int(row["delivered"]) for row in chosen] == run.delivered.tolist()
    assert [row["mu"] for row in chosen] == ["0.5", "0.8", "0.6"]
    assert chosen[0]["case"].startswith("'=SUM") and chosen[0]["beta"] == "fair"
    page = Page(reference / "out/index.html")
    assert "<b>bold</b> & $x^$" in page.text and page.tags.count("svg") == 3


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@A", "\t=1", " =1", "\r=1", "a;=1", "a\n=1"])
def test_no_cell_is_a_formula(text, tmp_path):
    write_csv(tmp_path / "t.csv", [{"text": text, "number": -1.5}])
    (row,) = read_csv(tmp_path / "t.csv")
    assert all(part.strip()[0] not in "=+-@" for part in row["text"].split(";"))
    assert row["number"] == "-1.5" and (tmp_path / "t.csv").read_text().count("\n") == 2


@pytest.mark.long("a further sweep")
def test_two_jobs_give_the_same_bytes(reference, scenario):
    sweep(scenario, "--jobs", 2)
    assert tables(scenario.parent) == tables(reference)


@pytest.mark.long("starts a Dask cluster")
def test_dask_gives_the_same_bytes(reference, scenario):
    distributed = pytest.importorskip("distributed")
    private = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    private["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster:
        assert sweep(scenario, "--scheduler", cluster.scheduler_address)["reused"] == 0
        assert tables(scenario.parent) == tables(reference)
        # The workers still hold the module as they first imported it.
        scenario.with_name("gated.py").write_text(GATED + "# edited")
        with pytest.raises(PacecastError, match="restart the workers"):
            run_sweep(scenario, scenario.parent / "out", scheduler=cluster.scheduler_address)


@pytest.mark.long("two further sweeps")
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_sweep_leaves_no_process_and_resumes(stop, status, reference, scenario):
    folder = scenario.parent
    (folder / "hold").touch()
    with start("sweep", scenario, "--out", folder / "out", "--jobs", 2, "-q") as process:
        wait_for(lambda: len(list(folder.glob("*.pid"))) == 2)
        with pytest.raises(InputError, match="another sweep"):
            run_sweep(scenario, folder / "out")
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status and not (folder / "out/results.csv").exists()
    wait_for(lambda: not any(alive(int(file.stem)) for file in folder.glob("*.pid")))
    (folder / "hold").unlink()
    with open(folder / "out/runs.journal", "ab") as journal:
        journal.write(b'1 0badc0de {"torn": {"be')
    assert sweep(scenario)["reused"] == 2
    assert tables(folder) == tables(reference)


@pytest.mark.long("further sweeps")
def test_an_edit_redoes_just_the_runs_that_it_changes(reference, scenario):
    folder = scenario.parent
    (folder / "out").mkdir()
    journal = (reference / "out/runs.journal").read_bytes()
    (folder / "out/runs.journal").write_bytes(journal.replace(b'"rate": 0', b'"rate": 9', 1))
    scenario.write_text(SCENARIO.replace("[1, 8]", "[4, 1]"))
    (folder / "gated.py").write_text(GATED + "# edited")
    # Of the four uncoded runs at window 1, the first has a damaged line.
    assert sweep(scenario)["reused"] == 3
    rows = read_csv(folder / "out/results.csv")
    assert list(dict.fromkeys(row["window"] for row in rows)) == ["4", "1"]
    assert max(float(row["rate"]) for row in rows) <= 1


def test_everything_built_in_has_a_revision():
    assert revisions.SCHEMES.keys() == SCHEMES.keys()
    assert revisions.SELECTORS.keys() == {"vector", *SELECTORS}


def test_a_revision_changes_the_keys_of_its_own_runs_only(scenario, monkeypatch):
    monkeypatch.setattr(jobs, "_code", jobs._code.__wrapped__)
    before = jobs.plan_jobs(read_scenario(scenario))
    monkeypatch.setitem(revisions.SCHEMES, "uncoded", "2")
    for (old, _), (new, _) in zip(before, jobs.plan_jobs(read_scenario(scenario)), strict=True):
        assert (old.key != new.key) == (old.options["scheme"] == "uncoded")


def test_another_version_keeps_its_runs_but_is_refused_as_a_worker(scenario):
    job = jobs.plan_jobs(read_scenario(scenario))[0][0]
    other = replace(job, version="99")
    assert other.key == job.key
    with pytest.raises(PacecastError, match="another version"):
        other()


@pytest.mark.parametrize(
    ("fault", "message"),
    [("1 / 0", "in the run.*seed 0.*ZeroDivisionError"), ("os._exit(9)", "worker process died")],
)
def test_a_failing_scheme_is_reported(fault, message, scenario):
    scenario.with_name("gated.py").write_text(GATED.replace('print("chatter")', fault))
    with pytest.raises(PacecastError, match=message):
        run_sweep(scenario, scenario.parent / "out", jobs=1)


def test_nothing_runs_until_every_job_is_valid(scenario):
    scenario.write_text(SCENARIO.replace("[1, 8]", "[1, 99999]"))
    done = pacecast("sweep", scenario, "--out", scenario.parent / "out")
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert not (scenario.parent / "out").exists()


@pytest.mark.parametrize("listening", [False, True])
def test_an_absent_or_mute_scheduler_is_given_up(listening, scenario, monkeypatch, capfd):
    pytest.importorskip("distributed")
    monkeypatch.setattr("pacecast.lab.sweep.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as port, pytest.raises(PacecastError, match="cannot reach"):
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        run_sweep(scenario, scenario.parent, scheduler=f"127.0.0.1:{port.getsockname()[1]}")
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:x", "foo://127.0.0.1:1"])
def test_a_malformed_address_is_bad_input(address, scenario):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="like tcp://HOST:8786"):
        run_sweep(scenario, scenario.parent, scheduler=address)


def test_a_missing_extra_is_named(scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="dask extra"):
        run_sweep(scenario, scenario.parent / "out", scheduler="tcp://127.0.0.1:1")


@pytest.mark.long("a further sweep")
def test_an_ascii_terminal_and_an_unfinished_file(tmp_path):
    (tmp_path / "s.toml").write_text("mu = 0.5\npackets = 50\nslots = 20\nseeds = 2")
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = pacecast("sweep", "s.toml", "--out", "out", cwd=tmp_path, env=ascii_only)
    assert done.returncode == 1 and "slots ran out" in done.stdout


def test_arrivals_names_and_waits_reach_the_files(tmp_path):
    (tmp_path / "roof").write_text("".join(f"{n}\n" for n in range(1000) if n % 5))
    (tmp_path / "attic").write_text("".join(f"{n}\n" for n in range(1000) if n % 3 < 2))
    (tmp_path / "s.toml").write_text(
        "trace = ['roof', 'attic']\nslots = 0.5k\nscheme = Block:size=4\n"
        '[grid]\narrivals = [0.2, "40%"]\n[[case]]\nname = "a\\u001b[2Jb"\n'
    )
    run_sweep(tmp_path / "s.toml", tmp_path / "out", jobs=1)
    row = read_csv(tmp_path / "out/results.csv")[-1]
    files = [tmp_path / "roof", tmp_path / "attic"]
    run = lab.simulate(trace=files, slots=500, scheme="block:size=4", arrivals=0.4)
    assert (row["name"], row["arrivals"], row["case"]) == ("attic", "0.4", "a\\x1b[2Jb")
    assert float(row["delay_mean"]) == pytest.approx(run.delay.mean[1])
    assert float(row["stall_max"]) == run.stall.max[1]
    assert (tmp_path / "out/by-arrivals.svg").is_file()
    assert not any(b"\x1b" in file.read_bytes() for file in (tmp_path / "out").iterdir())


@pytest.mark.parametrize("typed", ["1e4", "10k", "10,000", '"10 000"', "10_000", "10000.0"])
def test_counts_as_people_type_them(typed, tmp_path):
    (tmp_path / "s.toml").write_text(f"mu = 0.9x2\nslots = {typed}\n")
    values = read_scenario(tmp_path / "s.toml").settings[0].values
    assert values == {"mu": "0.9, 0.9", "slots": 10_000}


@pytest.mark.parametrize("text", ["slots = 10.000", "[grid]\nslots = [500, 10.000]"])
def test_a_point_that_may_mark_thousands_is_refused(text, tmp_path):
    (tmp_path / "s.toml").write_text(f"mu = 0.9\n{text}\n")
    with pytest.raises(PacecastError, match=r"line .*decimals or thousands"):
        read_scenario(tmp_path / "s.toml")
