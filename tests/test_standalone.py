"""What `make standalone` builds: an install for hosts, and the one file that is packed from it."""

import json
import os
import pty
import shutil
import signal
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from random import Random

import pytest
from cryptography.hazmat.primitives import serialization as formats
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from support.needs import require
from support.processes import free_port, pacecast, read_until, start
from support.site import ended

ROOT = Path(__file__).parents[1]
DATA = Random(3).randbytes(2048 * 512)
pytestmark = [pytest.mark.long("builds the standalone file"), pytest.mark.xdist_group("standalone")]


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    require("git", "make", "cc", "strip")
    folder = tmp_path_factory.mktemp("clone")
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    done = subprocess.run(["make", "standalone"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


@pytest.fixture
def file(clone):
    return clone / "dist/pacecast"


@pytest.fixture(params=["dist/pacecast", "build/hosts/bin/pacecast"])
def command(clone, request):
    return [clone / request.param]


@pytest.fixture
def address(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("source").write_bytes(DATA)
    return f"127.0.0.1:{free_port()}"


def test_an_image_reaches_a_disk_from_a_root_that_has_nothing_else(file, address):
    """No Python and no C library; it is read-only, and has no folder for temporary files."""
    require("losetup", "unshare", "mount", "chroot", root=True)
    assert file.stat().st_size < 30_000_000
    for folder in "root/proc", "root/dev":
        os.makedirs(folder)
    for name in "root/dev/null", "root/dev/disk":
        Path(name).touch()
    shutil.copy(file, "root")
    assert pacecast("keygen", "root/key", command=[file]).returncode == 0
    Path("disk").write_bytes(b"\xa5" * (len(DATA) + 512))
    disk = subprocess.check_output(["losetup", "--find", "--show", "disk"], text=True).strip()
    script = f"""
        mount --bind root root; mount -o remount,bind,ro root; mount -t proc proc root/proc
        mount --bind /dev/null root/dev/null; mount --bind {disk} root/dev/disk
        unset PACECAST_STATE_DIR; exec chroot root /pacecast "$@"
    """
    rescue = ["unshare", "--mount", "sh", "-ec", script, "sh"]
    try:
        assert "compiled core" in pacecast("--version", command=rescue).stdout
        options = "--listen", address, "--out=/dev/disk", "--key-file=/key", "--json"
        with start("receive", *options, command=rescue) as receiver:
            assert (
                pacecast("send", "source", "--to", address, "--key-file=root/key").returncode == 0
            )
            assert json.loads(ended(receiver, 0)[0])["verified"]
        assert Path(disk).read_bytes() == DATA + b"\xa5" * 512
    finally:
        subprocess.run(["losetup", "--detach", disk], check=True)


def test_it_is_one_process_that_loads_nothing_of_the_hosts(file, address):
    Path("click.py").write_text("raise SystemExit('the wrong click')")
    foreign = os.environ | {"PYTHONPATH": os.getcwd(), "PYTHONHOME": "/nowhere", "LANG": "C.UTF-8"}
    Path("key").write_bytes(DATA[:32])
    listen = address.replace("127.0.0.1", "localhost")
    options = "--forever", "--listen", listen, "--out=copy", "--key-file=key", "--interface=lo"
    with start("receive", *options, command=[file], env=foreign) as receiver:
        assert pacecast("send", "source", "--to", address, "--key-file=key").returncode == 0
        read_until(receiver.stdout, "verified")
        maps = Path(f"/proc/{receiver.pid}/maps").read_text().splitlines()
        code = [line for line in maps if "x" in line.split()[1] and "/" in line]
        assert code and all("/memfd:" in line for line in code)
        assert Path(f"/proc/{receiver.pid}/comm").read_text() == "pacecast\n"
        receiver.send_signal(signal.SIGTERM)
        ended(receiver, 0)


def test_a_file_that_was_cut_short_says_so(file, tmp_path):
    os.truncate(shutil.copy(file, tmp_path), file.stat().st_size - 1000)
    done = pacecast("--version", command=[tmp_path / "pacecast"])
    assert done.returncode == 1 and "copy it again" in done.stderr


@pytest.mark.parametrize(
    ("options", "io"),
    [
        ("source --key-file=key --rate=max --name=grüße --log-json", "batch"),
        ("- --beta=adaptive --scheme=lookahead --field=16 --json", "portable"),
        (f"source --beta={ROOT}/examples/my_scheme.py:Turns", "batch"),
    ],
    ids=["sealed", "stream", "plug-in"],
)
def test_sending_and_receiving_need_no_library_of_the_laboratory(
    command, address, options, io, monkeypatch
):
    monkeypatch.setenv("PACECAST_IO", io)
    monkeypatch.setenv("TERM", "xterm")
    assert pacecast("keygen", "key", command=command).returncode == 0
    key = [word for word in options.split() if "key" in word]
    with ExitStack() as stack:
        screen, terminal = pty.openpty()  # for the progress bars
        stack.callback(os.close, screen)
        listen = "receive", "--listen", address, "--out=copy", *key
        receiver = stack.enter_context(start(*listen, command=command, stderr=terminal))
        os.close(terminal)
        words = "send", *options.split(), "--to", address
        source = stack.enter_context(open("source"))
        sender = stack.enter_context(start(*words, command=command, stdin=source))
        shown = b""
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        assert receiver.wait() == 0, shown
        ended(sender, 0)
    assert Path("copy").read_bytes() == DATA and b"in order" in shown


def test_a_signed_folder_needs_none_either(command, address):
    key = Ed25519PrivateKey.from_private_bytes(DATA[:32])
    private = formats.Encoding.PEM, formats.PrivateFormat.OpenSSH, formats.NoEncryption()
    public = formats.Encoding.OpenSSH, formats.PublicFormat.OpenSSH
    Path("id").touch(0o600)
    Path("id").write_bytes(key.private_bytes(*private))
    Path("id.pub").write_bytes(key.public_key().public_bytes(*public))
    for folder in "lib/inner", "out":
        os.makedirs(folder)
    os.rename("source", "lib/inner/grüße")
    listen = "receive", "--listen", address, "--out=out", "--trust=id.pub"
    with start(*listen, command=command) as receiver:
        sent = pacecast("send", "lib", "--to", address, "--sign=id", command=command)
        assert sent.returncode == 0, sent.stderr
        ended(receiver, 0)
    assert Path("out/lib/inner/grüße").read_bytes() == DATA


def test_what_needs_the_laboratory_says_what_to_install(command, address):
    for words in (
        f"send source --to {address} --beta fair",
        f"send --to {address} --clock slot --mu 0.5 --slots 10",
        f"relay --listen 127.0.0.1:0 --to {address} --pcap capture",
        "predict --mu 0.8,0.5",
        "simulate --mu 0.8 --slots 10",
        "emulate --mu 0.8 --slots 10",
        "inspect source",
        "paper --out paper",
    ):
        done = pacecast(*words.split(), command=command)
        assert done.returncode == 2 and done.stderr.count("\n") == 1, done.stderr
        assert "numpy is not installed" in done.stderr and "pip install" in done.stderr
