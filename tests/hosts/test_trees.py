"""Trees between real processes, and on real file systems."""

import json
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from random import Random

import pytest

from pacecast.lab.captures.inspection import inspect_capture
from pacecast.protocol.errors import InputError
from pacecast.protocol.signing import fingerprint
from support.keys import signer_of, write_pair
from support.needs import lacking, require
from support.processes import free_port, pacecast, start, wait_for
from support.trees import contents, deliver, file, folder, grow, link, loaded, offering, snapshot

NOBODY = 65534


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").mkdir()
    (tmp_path / "out").mkdir()
    return tmp_path / "source"


@pytest.mark.long("runs three processes")
def test_signed_paths_arrive_and_can_be_recovered_from_a_capture(tmp_path, source):
    grow(source / "lib", Random(0), 100)
    (source / "notes").write_text("notes")
    write_pair(tmp_path / "id", 1)
    front, back = (f"127.0.0.1:{free_port()}" for _ in range(2))
    receiving = "receive", f"--listen={back}", "--out=out", "--trust=id.pub", "--json"
    relaying = "relay", f"--listen={front}", f"--to={back}", "--mu=0.7", "--pcap=capture"
    with start(*receiving, cwd=tmp_path) as receiver, start(*relaying, cwd=tmp_path) as relay:
        sending = "send", "source/notes", "source/lib/", f"--to={front}", "--sign=id", "--rate=20M"
        sent = pacecast(*sending, cwd=tmp_path)
        assert sent.returncode == 0, sent.stderr
        receipt = json.loads(receiver.communicate(timeout=60)[0])
        relay.terminate()
        relay.wait(60)
    assert receipt["ok"] and (receipt["name"], receipt["path"]) == ("lib, notes", f"{tmp_path}/out")
    found = inspect_capture(tmp_path / "capture", recover=tmp_path / "recovered")
    assert (found.content, found.signer) == ("tree", fingerprint(signer_of(1).key))
    assert snapshot(tmp_path / "out") == snapshot(source) == snapshot(tmp_path / "recovered")


@pytest.mark.long("starts and kills a receiver eight times")
def test_kill_9_never_leaves_a_wrong_file_under_a_final_name(tmp_path, source):
    """Whenever each kill lands, every name has the old version or the new one."""
    random, out = Random(1), tmp_path / "out"
    grow(source / "lib", random, 400, largest=10_000)
    shutil.copytree(source / "lib", out / "lib", symlinks=True)
    for path in sorted(out.rglob("*")):
        if path.is_file() and not path.is_symlink():
            path.unlink()
            if random.random() < 0.5:
                path.write_bytes(b"old")
    old, new, address = contents(out), contents(source), f"127.0.0.1:{free_port()}"
    receiving = "receive", f"--listen={address}", f"--out={out}", "--overwrite", "--again"
    sending = "send", source / "lib", f"--to={address}"
    with start(*sending, "--rate=4M", "--timeout=300", "-q"):
        for _ in range(8):
            with start(*receiving) as receiver:
                wait_for(lambda: "joined" in receiver.stderr.readline())
                time.sleep(random.uniform(0, 0.6))
            now = contents(out)
            assert old.keys() <= now.keys()
            assert all(item in new.items() or item in old.items() for item in now.items())
            if now == new:
                break
    with start(*receiving) as receiver:
        assert pacecast(*sending).returncode == 0 == receiver.wait(60)
    assert snapshot(out) == snapshot(source)


def test_a_user_without_privileges_updates_a_read_only_tree():
    require(root=True)
    with tempfile.TemporaryDirectory(dir="/tmp") as out:
        os.chown(out, NOBODY, NOBODY)
        for version in b"1", b"2":
            items = [folder(0, b"lib", 0o555), folder(1, b"a", 0o500), file(2, b"x", version, 0)]
            items += [file(1, b"y" + version, version, 0o444)]
            os.seteuid(NOBODY)
            try:
                _, receiver = deliver(offering(items), Path(out), overwrite=True)
                with pytest.raises(InputError, match=r"a/x.*Permission denied"):
                    loaded([Path(out, "lib/a"), Path(out, "lib/a/x")], 300)
            finally:
                os.seteuid(0)
            assert receiver.verified, receiver.error
        modes = {path: (item[0] & 0o777, item[2]) for path, item in snapshot(out).items()}
    assert modes == {
        "lib": (0o555, None),
        "lib/a": (0o500, None),
        "lib/a/x": (0, b"2"),
        "lib/y1": (0o444, b"1"),
        "lib/y2": (0o444, b"2"),
    }


@pytest.fixture
def exfat(tmp_path):
    require("mkfs.exfat", "mount.exfat-fuse", "losetup", root=True)

    def call(*words):
        return subprocess.run(words, check=True, capture_output=True, text=True, timeout=60).stdout

    (tmp_path / "mount").mkdir()
    with open(tmp_path / "image", "wb") as image:
        image.truncate(16 << 20)
    call("mkfs.exfat", tmp_path / "image")
    with ExitStack() as undo:
        try:
            device = call("losetup", "--find", "--show", tmp_path / "image").strip()
            undo.callback(call, "losetup", "--detach", device)
            call("mount.exfat-fuse", device, tmp_path / "mount")
        except subprocess.CalledProcessError:
            lacking("loop devices and FUSE")
        undo.callback(call, "umount", tmp_path / "mount")
        yield tmp_path / "mount"


def test_on_exfat_what_collides_or_cannot_be_made_is_named_and_nothing_is_lost(exfat):
    def error(*items):
        return deliver(offering(items), exfat, overwrite=True)[1].error

    for _ in range(2):
        assert not error(folder(0, b"plain"), file(1, b"Name", b"1"))
        assert "collides" in error(folder(0, b"a"), file(1, b"X", b"2"), file(1, b"x", b"3"))
        assert "collides" in error(folder(0, b"B"), folder(0, b"b"), file(1, b"x"))
    assert "plain/name collides" in error(folder(0, b"plain"), file(1, b"name", b"4"))
    assert "a:b" in error(folder(0, b"plain"), file(1, b"a:b", b"5"))
    assert "symbolic links" in error(folder(0, b"plain"), link(1, b"link", b"Name"))
    assert contents(exfat) == {"plain": None, "plain/Name": b"1", "a": None, "a/X": b"2", "B": None}
