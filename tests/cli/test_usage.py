import json
import shlex
import subprocess
import sys

import pytest

from pacecast.cli import options
from support.processes import pacecast

SEND = "send file --to 127.0.0.1:9"
BAD = {
    "predict --mu 0.8,1.2": "1.2",
    "simulate --mu 0.8,0 --slots 9": "--mu",
    "emulate --mu 0.8,0.5 --slots 9 --beta 1": "--beta has 1",
    "simulate --mu 0.8,0.5 --slots 9 --beta 0.5,0.4": "sum to 0.9",
    "predict --mu 0.8,0.5 --beta adaptive": "fixed modes",
    "simulate --mu 0.8,0.5 --slots 9 --beta fare": "fair",
    "emulate --mu 0.8,0.6,0.4 --slots 9 --field 2": "--field 2 is too small",
    "simulate --mu 0.8 --slots 9 --field 3": "2, 4, 16 or 256",
    "simulate --mu 0.8 --slots 9 --window 0": "--window",
    "simulate --mu 0.8 --slots 9 --slot-log no/log": "no/log",
    "emulate --mu 0.8 --slots 9 --slot-log no/log": "no/log",
    "simulate --mu 0.8": "--slots",
    "simulate --mu 0.8 --slots many": "many",
    "emulate --mu 0.8 --file absent --out copies": "absent",
    "emulate --mu 0.8 --file file": "--out",
    "emulate --mu 0.8 --file file --out file": "folder",
    "send absent --to 127.0.0.1:9": "absent",
    "send . - --to 127.0.0.1:9": "alone",
    "send . --to 127.0.0.1:9 --sign missing": "missing",
    "receive --listen 127.0.0.1:0 --out . --trust missing": "missing",
    "send /proc/version --to 127.0.0.1:9": "cat PATH",
    "send file --to 127.0.0.1:99999": "HOST:PORT",
    f"{SEND} --rate 20MB": "bits per second",
    f"{SEND} --rate 20": "bits per second",
    f"{SEND} --mtu 100": "576",
    f"{SEND} --interface nosuch0": "choose one of lo",
    f"{SEND} --receivers 10001": "10,000",
    f"{SEND} --receivers 257 --repair mirrors": "256",
    f"{SEND} --receivers 257 --scheme paper": "256",
    f"{SEND} --repair blocks --field 16": "are for mirrors",
    "simulate --mu 0.8x257 --slots 9": "256",
    "predict --mu 0.8x257": "256",
    f"{SEND} --one-way": "--rate 100M",
    f"{SEND} --one-way --rate max": "--rate 100M",
    f"{SEND} --one-way --rate 1M --receivers 2": "--receivers",
    f"{SEND} --one-way --rate 1M --repair mirrors": "need feedback",
    f"{SEND} --one-way --rate 1M --redundancy 30": "such as 30%",
    f"{SEND} --one-way --rate 1M --redundancy 601%": "600%",
    f"{SEND} --redundancy 30%": "is for --one-way",
    f"{SEND} --key-file file": "keygen",
    f"{SEND} --window 8": "--clock slot",
    "receive --listen 127.0.0.1:0 --out no/copy": "no folder",
    "receive --listen 127.0.0.1:0 --out - --json": "standard output",
    "relay --listen 127.0.0.1:0 --to 127.0.0.1:9 --mu 0.5,0.5": "--to",
    "relay --listen 127.0.0.1:0 --to 127.0.0.1:9 --delay 5m": "minutes or milliseconds",
    "simulate --mu 0.8 --slots 10.000": "decimals or thousands",
    "keygen file": "exists",
    "sned": "sned",
}


@pytest.mark.parametrize(("command", "named"), BAD.items())
def test_bad_input_gets_one_line_and_status_2(command, named, tmp_path):
    (tmp_path / "file").write_text("data")
    done = pacecast(*shlex.split(command), cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert named in line


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        (options.RATE, "20M", 20e6),
        (options.RATE, "1.5 Gbit/s", 1.5e9),
        (options.RATE, "20e6", 20e6),
        (options.RATE, "1Gb/s", 1e9),
        (options.RATE, "25MB/s", 200e6),
        (options.RATE, "25mbps", 25e6),
        (options.RATE, "1,000M", 1e9),
        (options.SIZE, "1T", 1 << 40),
        (options.SECONDS, "30 sec", 30),
        (options.SECONDS, "5m", 300),
        (options.SIZE, "64MiB", 64 << 20),
        (options.SECONDS, "5min", 300),
        (options.MILLISECONDS, "25", 0.025),
        (options.CHANCE, "1%", 0.01),
    ],
)
def test_units(kind, text, value):
    assert kind.convert(text, None, None) == value


def test_predict_keeps_the_order_given():
    result = json.loads(pacecast("predict", "--mu", "0.5,0.8,0.6,0.7", "--json").stdout)
    assert result["valid"] and result["beta"][0] == pytest.approx(0.7343, abs=1e-4)
    assert [r["mu"] for r in result["receivers"]] == [0.5, 0.8, 0.6, 0.7]
    for receiver in result["receivers"]:
        assert receiver["rate"] / receiver["mu"] == pytest.approx(receiver["ratio"])
        assert receiver["ratio"] == pytest.approx(0.7343, abs=1e-4) and receiver["density"] < 1


@pytest.mark.parametrize("extra", [["--beta", "0.3,0.7"], ["--burst", "5"]])
def test_where_the_analysis_does_not_apply_there_is_no_number(extra):
    result = json.loads(pacecast("predict", "--mu", "0.8,0.7", *extra, "--json").stdout)
    assert not result["valid"] and {r["rate"] for r in result["receivers"]} == {None}
    assert "does not apply" in pacecast("simulate", "--mu", "0.8,0.7", "--slots", 99, *extra).stdout


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        ("import pacecast.cli as c; c.main()", "asyncio numpy rich structlog"),
        ("import pacecast.receiver, pacecast.sender", "numpy galois cryptography matplotlib"),
        ("import pacecast.lab", "galois matplotlib distributed dpkt"),
    ],
)
def test_heavy_libraries_load_only_where_they_are_used(program, unwanted):
    watch = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    command = [sys.executable, "-P", "-c", watch + program, "--help"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert not set(unwanted.split()) & set(loaded.splitlines()[-1].split())
