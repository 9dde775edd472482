"""`send` and `receive` as real processes on loopback."""

import hashlib
import json
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from support.gate import Gate, journaled
from support.needs import require
from support.processes import COMMAND, free_port, freeze, pacecast, read_until, start, wait_for


@pytest.fixture
def gate(address):
    """Lets a little over half of the source through to `address`."""
    with Gate(address, 0.51) as gate:
        yield gate


def finish(process, status=0):
    stdout, stderr = process.communicate(timeout=120)
    assert process.returncode == status, stderr
    assert "Traceback" not in str(stderr)
    return stdout, stderr


def test_a_keyed_file_and_the_tables(source, out, address, tmp_path):
    assert pacecast("keygen", tmp_path / "key").returncode == 0
    key = "--key-file", tmp_path / "key"
    with start("receive", "--listen", address, "--out", out, *key) as receiver:
        table = pacecast("send", source, "--to", address, "--name", "[red]x", *key).stdout
        assert "SHA-256 verified" in finish(receiver)[0]
    assert "1 of 1 have a verified copy" in table
    assert hashlib.sha256(source.read_bytes()).hexdigest() in table
    assert [(p.name, p.read_bytes()) for p in out.iterdir()] == [("[red]x", source.read_bytes())]


def test_pipes_at_both_ends_flow_line_by_line(address):
    with (
        start("receive", "--listen", address, "--out", "-") as receiver,
        start("send", "-", "--to", address, stdin=subprocess.PIPE) as sender,
    ):
        for line in ("first\n", "second\n"):
            print(line, end="", file=sender.stdin, flush=True)
            assert receiver.stdout.readline() == line
        finish(sender)
        assert finish(receiver)[0] == ""


@pytest.mark.parametrize("restart_sender", [False, True])
def test_kill_9_at_half_way_resends_little_more_than_half(
    source, out, address, gate, restart_sender
):
    sending = "send", source, "--to", gate.address, "--rate", "20M", "--json"
    with start(*sending) as first, start("receive", "--listen", address, "--out", out) as victim:
        wait_for(lambda: journaled(out) >= 1_000_000)
        victim.kill()
        victim.wait()
        missing = 1 - journaled(out) / 2_000_000
        assert not (out / source.name).exists()
        if restart_sender:
            first.kill()
            first.wait()
        with start("receive", "--listen", address, "--out", out) as receiver:
            with start(*sending) if restart_sender else nullcontext(first) as sender:
                read_until(receiver.stderr, "resuming")
                gate.open()
                report = json.loads(finish(sender)[0])
            finish(receiver)
    assert [path.read_bytes() for path in out.iterdir()] == [source.read_bytes()]
    assert report["ok"] and len(report["receivers"]) == 1
    # Each packet counts once, because a late answer makes the sender repeat some.
    assert len(gate.passed) / report["packets"] < missing + 0.05


@pytest.mark.long("sits out a stop")
def test_a_stopped_receiver_goes_on_when_continued(source, out, address, gate):
    with (
        start("receive", "--listen", address, "--out", out) as receiver,
        start("send", source, "--to", gate.address, "--rate", "20M", "--log-json") as sender,
    ):
        wait_for(lambda: journaled(out))
        freeze(receiver)
        missed = datetime.now(UTC) + timedelta(seconds=1)  # each end counts that as silence
        gate.open()
        stamps = (json.loads(line)["timestamp"] for line in sender.stderr if "progress" in line)
        assert any(datetime.fromisoformat(stamp) > missed for stamp in stamps)
        receiver.send_signal(signal.SIGCONT)
        finish(sender)
        finish(receiver)
    assert (out / source.name).read_bytes() == source.read_bytes()


def test_nobody_at_the_other_end(source, out, address):
    sent = pacecast("send", source, "--to", address, "--timeout", 0.3, "--json")
    assert sent.returncode == 1 and "firewall" in json.loads(sent.stdout)["error"]
    got = pacecast("receive", "--listen", address, "--out", out, "--timeout", 0.3, "--json")
    assert got.returncode == 1 and "no sender was heard" in json.loads(got.stdout)["error"]


def test_the_source_changes_while_it_is_sent(source, out, address, gate):
    with (
        start("receive", "--listen", address, "--out", out) as receiver,
        start("send", source, "--to", gate.address, "--rate", "2M") as sender,
    ):
        wait_for(lambda: journaled(out))
        with open(source, "r+b") as file:
            file.write(b"edited")
        assert "source changed" in finish(sender, 1)[1]
        assert "source changed" in finish(receiver, 1)[1]
    assert not (out / source.name).exists()


def test_the_output_pipe_is_closed(source, address):
    reader, writer = os.pipe()
    os.close(reader)
    with start("receive", "--listen", address, "--out", "-", stdout=writer) as receiver:
        os.close(writer)
        assert "could not write" in pacecast("send", source, "--to", address).stdout
        assert "Broken pipe" in finish(receiver, 1)[1]


@pytest.mark.long("sits out a stall")
def test_a_stalled_reader_delays_neither_the_packets_nor_ctrl_c(source, address):
    with start("receive", "--listen", address, "--out", "-", text=False) as receiver:
        sent = pacecast("send", source, "--to", address, "--timeout", 2, "--wait", 60, "--json")
        (row,) = json.loads(sent.stdout)["receivers"]
        assert sent.returncode == 1 and "had every packet" in row["detail"]
        receiver.send_signal(signal.SIGINT)
        assert receiver.wait(60) == 130


def test_a_named_output_is_replaced_and_a_device_is_written_in_place(source, out, address):
    (out / "copy").write_text("old")
    (out / "copy").chmod(0o600)
    for target in (out / "copy", os.devnull):
        with start("receive", "--listen", address, "--out", target) as receiver:
            assert pacecast("send", source, "--to", address).returncode == 0
            finish(receiver)
    assert (out / "copy").stat().st_mode & 0o777 == 0o600
    assert (out / "copy").read_bytes() == source.read_bytes() and Path(os.devnull).is_char_device()


def test_dev_stdout_is_appended_to_and_not_replaced(source, out, address):
    (out / "log").write_bytes(b"old")
    receiving = "receive", "--listen", address, "--out", "/dev/stdout"
    with open(out / "log", "ab") as log, start(*receiving, stdout=log) as receiver:
        assert pacecast("send", source, "--to", address).returncode == 0
        finish(receiver)
    assert (out / "log").read_bytes() == b"old" + source.read_bytes()


def test_ctrl_c_on_a_pipeline_is_not_the_end_of_the_stream(out, address):
    """The sender wakes to the end of its input and to the signal together."""
    with (
        start("receive", "--listen", address, "--out", out) as receiver,
        start("send", "-", "--to", address, stdin=subprocess.PIPE) as sender,
    ):
        print("half", file=sender.stdin, flush=True)
        wait_for(lambda: any(path.read_bytes().startswith(b"half") for path in out.glob("*.part")))
        freeze(sender)
        sender.stdin.close()
        sender.send_signal(signal.SIGINT)
        sender.send_signal(signal.SIGCONT)
        assert sender.wait(60) == 130
        finish(receiver, 1)
    assert not (out / "stream").exists()


@pytest.mark.long("runs several processes in turn")
def test_a_looping_pipe_receiver_is_not_counted_twice(source, address):
    stalled = f"127.0.0.1:{free_port()}"
    piping = "receive", "--out", "-", "--listen"
    with (
        start(*piping, stalled),
        start("send", source, "--to", address, "--to", stalled, "--timeout", 300),
    ):
        assert pacecast(*piping, address, text=False).stdout == source.read_bytes()
        wrapped = ["env", "HOME=/nowhere", "TMPDIR=/", "timeout", "100", *COMMAND]
        again = pacecast(*piping, address, "--wait", 1, command=wrapped)
        assert pacecast(*piping, address, "--again", text=False).stdout == source.read_bytes()
    assert (again.returncode, again.stdout) == (1, "") and "--again" in again.stderr


def test_a_terminal_that_hangs_up_does_not_change_the_result(source, out, address, gate):
    control, terminal = os.openpty()
    on_terminal = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    with (
        start("receive", "--listen", address, "--out", out, **on_terminal) as receiver,
        start("send", source, "--to", gate.address, "--rate", "20M", **on_terminal) as sender,
    ):
        os.close(terminal)
        shown = b""
        while b"rx1" not in shown:
            shown += os.read(control, 4096)
        os.close(control)
        gate.open()
        assert (sender.wait(60), receiver.wait(60)) == (0, 0)


def test_a_name_that_the_file_system_cannot_spell(source, out, address):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    with start("receive", "--listen", address, "--out", out, env=ascii_only) as receiver:
        assert pacecast("send", source, "--to", address, "--name", "é.txt").returncode == 0
        finish(receiver)
    assert [path.name for path in out.iterdir()] == ["?.txt"]


def on_tmpfs(out, options):
    """The words that run a command with a small file system of its own on `out`."""
    require("unshare", "mount", root=True)
    script = f'mount -t tmpfs -o {options} none "$0" && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, str(out)]


@pytest.mark.parametrize("piped", [False, True])
def test_the_disk_is_full(source, out, address, piped):
    prefix = on_tmpfs(out, "size=500k")
    with start("receive", "--listen", address, "--out", out, prefix=prefix) as receiver:
        with open(source, "rb") as file:
            sent = pacecast("send", "-" if piped else source, "--to", address, stdin=file)
        assert "free some space" in finish(receiver, 1)[1]
    assert sent.returncode == 1 and "could not write" in sent.stdout


def test_the_folder_is_read_only(out, address):
    with start(
        "receive", "--listen", address, "--out", out, prefix=on_tmpfs(out, "ro")
    ) as receiver:
        assert "read-only" in finish(receiver, 2)[1]


@pytest.mark.long("writes 4 GiB")
def test_a_file_over_4_gib(tmp_path, out, address):
    big, size = tmp_path / "big", 2**32 + 70_001
    marks = {0: b"start", 2**32 - 2: b"across", size - 3: b"end"}
    with open(big, "wb") as file:
        for offset, mark in marks.items():
            os.pwrite(file.fileno(), mark, offset)
    try:
        with start("receive", "--listen", address, "--out", out, "--wait", 240) as receiver:
            sent = pacecast("send", big, "--to", address, "--rate=max", "--mtu=65000", timeout=280)
            assert sent.returncode == 0, sent.stderr
            finish(receiver)
        with open(out / "big", "rb") as file:
            assert os.fstat(file.fileno()).st_size == size
            assert all(os.pread(file.fileno(), len(m), at) == m for at, m in marks.items())
    finally:
        for path in out.iterdir():
            path.unlink()


def test_the_example_of_the_asyncio_api():
    example = Path(__file__).parents[2] / "examples" / "broadcast.py"
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and done.stdout.count("verified") == 2, done.stderr
