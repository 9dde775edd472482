"""Block devices, small spools and mount points, with real processes."""

import os
import subprocess
from contextlib import ExitStack

import pytest

from support.needs import long_case, require
from support.processes import COMMAND, pacecast, read_until, start
from support.site import ended

OLD = b"\xa5"


@pytest.fixture
def disk(tmp_path):
    """Makes a loop device of a given size, which goes when the test ends."""
    require("losetup", "unshare", "mount", root=True)

    def make(size, *options):
        (tmp_path / "disk").write_bytes(OLD * size)
        command = "losetup", "--find", "--show", *options, tmp_path / "disk"
        path = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
        stack.callback(subprocess.run, ["losetup", "--detach", path], check=True)
        return path

    with ExitStack() as stack:
        yield make


def content(path):
    with open(path, "rb") as file:
        return file.read()


def after(script, *words):
    """The words that run a command after a script, with mounts of their own."""
    require("unshare", "mount", root=True)
    return ["unshare", "--mount", "sh", "-c", f'{script} && exec "$@"', *map(str, words)]


def tiny_tmpdir(out):
    return after('mount -t tmpfs -o size=600k none "$0" && export TMPDIR="$0"', out)


def send(source, address, piped=False):
    with open(source, "rb") as file:
        return pacecast("send", "-" if piped else source, "--to", address, stdin=file)


@pytest.mark.parametrize(
    ("spare", "piped"), [(0, False), long_case(512, False), long_case(512, True)]
)
def test_an_image_is_written_in_place(disk, source, out, address, spare, piped):
    os.truncate(source, size := 3900 * 512)
    path = disk(size + spare)
    with start("receive", "--listen", address, "--out", path, prefix=tiny_tmpdir(out)) as receiver:
        assert send(source, address, piped).returncode == 0
        ended(receiver, 0)
    assert content(path) == source.read_bytes() + OLD * spare


@pytest.mark.parametrize("piped", [False, long_case(True)])
def test_a_pipe_is_fed_through_a_small_spool(source, out, address, tmp_path, piped):
    receiving = "receive", "--listen", address, "--out", "-"
    with (
        open(tmp_path / "copy", "wb") as copy,
        start(*receiving, prefix=tiny_tmpdir(out), stdout=copy) as receiver,
    ):
        assert send(source, address, piped).returncode == 0
        assert "spool is small" in ended(receiver, 0)[1]
    assert content(tmp_path / "copy") == source.read_bytes()


@pytest.mark.parametrize("redirected", [False, long_case(True)])
def test_a_device_that_is_too_small_is_untouched(disk, source, address, redirected):
    path = disk(1 << 20)
    receiving = "receive", "--listen", address, "--out", "-" if redirected else path
    with open(path, "wb") as file, start(*receiving, stdout=file) as receiver:
        assert send(source, address).returncode == 1
        assert "1,048,576 bytes, and 2,000,000 are needed" in ended(receiver, 1)[1]
    assert content(path) == OLD * (1 << 20)


@pytest.mark.parametrize("redirected", [False, long_case(True)])
def test_a_mounted_device_is_refused_at_once(disk, out, address, redirected):
    require("mkfs.ext2")
    subprocess.run(["mkfs.ext2", "-q", path := disk(1 << 20)], check=True)
    mounted = after(f'mount {path} "$0"' + f" && exec 1<>{path}" * redirected, out)
    receiving = "receive", "--listen", address, "--out", "-" if redirected else path
    done = pacecast(*receiving, command=[*mounted, *COMMAND])
    assert done.returncode == 2 and "is mounted" in done.stderr


@pytest.mark.long("a further way to a mounted device")
def test_a_redirected_device_that_is_mounted_meanwhile_is_refused(disk, source, address):
    path = disk(4 << 20)
    receiving = "receive", "--listen", address, "--out", "-"
    with open(path, "r+b") as device, start(*receiving, stdout=device) as receiver:
        read_until(receiver.stderr, "listening")
        claim = os.open(path, os.O_RDONLY | os.O_EXCL)  # as a mount takes it
        send(source, address)
        os.close(claim)
        assert "is mounted" in ended(receiver, 1)[1]
    assert content(path) == OLD * (4 << 20)


def test_a_senders_spool_fits_the_room_there_is(source, out, address, tmp_path):
    with (
        open(source, "rb") as file,
        start("receive", "--listen", address, "--out", tmp_path / "copy") as receiver,
        start("send", "-", "--to", address, prefix=tiny_tmpdir(out), stdin=file) as sender,
    ):
        assert "smaller than --spool" in ended(sender, 0)[1]
        ended(receiver, 0)
    assert content(tmp_path / "copy") == source.read_bytes()


def test_a_read_only_device_is_refused_at_once(disk, address):
    done = pacecast("receive", "--listen", address, "--out", disk(1 << 20, "--read-only"))
    assert done.returncode == 2 and "only" in done.stderr


def test_an_empty_device_is_not_sent(disk, address):
    done = send(disk(0), address)
    assert done.returncode == 2 and "size 0" in done.stderr


@pytest.mark.long("further kinds of empty device")
def test_an_empty_device_is_not_streamed(disk, address):
    for done in send(disk(0), address, piped=True), send(os.devnull, address):
        assert done.returncode == 1 and "the device is empty" in done.stderr


def test_a_bind_mounted_file_gets_the_verified_bytes(source, out, address, tmp_path):
    (tmp_path / "real").write_bytes(OLD * 3_000_000)
    (out / "copy").touch()
    prefix = after(f'mount --bind "$0" "{out}/copy"', tmp_path / "real")
    with start("receive", "--listen", address, "--out", out / "copy", prefix=prefix) as receiver:
        assert send(source, address).returncode == 0
        ended(receiver, 0)
    assert content(tmp_path / "real") == source.read_bytes() and os.listdir(out) == ["copy"]


@pytest.mark.long("a further kind of mount point")
def test_a_mount_point_in_a_tree_is_named_and_left_alone(source, out, address, tmp_path):
    (tmp_path / "real").write_bytes(OLD)
    (out / source.name).touch()
    (tmp_path / "other").touch()
    prefix = after(f'mount --bind "$0" "{out / source.name}"', tmp_path / "real")
    receiving = "receive", "--listen", address, "--out", out, "--overwrite"
    with start(*receiving, prefix=prefix) as receiver:
        pacecast("send", source, tmp_path / "other", "--to", address)
        assert "is a mount point" in ended(receiver, 1)[1]
    assert content(tmp_path / "real") == OLD
