"""What a replaced file keeps, and file systems that lack something, by injection."""

import errno
import fcntl
import os
import struct
from itertools import product

import pytest

from pacecast.channel.local import durability
from pacecast.receiver.outputs.access import access_of, grant
from support.needs import lacking, require
from support.network import Network, ReceiverNode, SenderNode
from support.trees import instant_disk, loaded

DATA = bytes(range(256)) * 400
ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
NOBODY = 2**32 - 1
# The owner and user 1234 may write. The group may do nothing, though the mode shows rw for it.
ENTRIES = (1, 6, NOBODY), (2, 6, 1234), (4, 0, NOBODY), (16, 6, NOBODY), (32, 0, NOBODY)
ONE_USER = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in ENTRIES)


def deliver(target, **options):
    network = Network()
    receiver = ReceiverNode(network, 1, target)
    SenderNode(network, DATA, **options)
    network.run()
    assert receiver.output == DATA, receiver.error
    return receiver


def refuse(number):
    def call(*arguments):
        raise OSError(number, os.strerror(number))

    return call


def set_acl(path, name):
    try:
        os.setxattr(path, name, ONE_USER)
    except OSError:
        lacking("a file system with ACLs")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_text("old")
    return tmp_path / "old"


@pytest.mark.parametrize("stream", [None, 50_000])
@pytest.mark.parametrize(("mode", "kept"), [(0o444, 0o444), (0o640, 0o640), (0o4755, 0o755)])
def test_the_mode_is_kept(old, stream, mode, kept):
    old.chmod(mode)
    deliver(old, stream=stream)
    assert old.stat().st_mode & 0o7777 == kept


def test_the_owner_the_group_and_the_acl_are_kept(old):
    require(root=True)
    os.chown(old, 4321, 5432)
    set_acl(old, ACL)
    deliver(old)
    info = old.stat()
    assert (info.st_uid, info.st_gid, info.st_mode & 0o777) == (4321, 5432, 0o660)
    assert os.getxattr(old, ACL) == ONE_USER


@pytest.mark.parametrize("chown", [True, False])
def test_a_trees_file_keeps_its_acl_and_its_owner_or_says_so(tmp_path, monkeypatch, chown):
    require(root=True)
    for top, name in product(["lib", "out/lib"], "ab"):
        (tmp_path / top).mkdir(parents=True, exist_ok=True)
        (path := tmp_path / top / name).write_text(top)
        path.chmod(0o660)
        os.chown(path, 4321, 5432)
    set_acl(path, ACL)
    if not chown:
        monkeypatch.setattr(os, "fchown", refuse(errno.EPERM))
    network = Network()
    receiver = ReceiverNode(network, 1, tmp_path / "out", overwrite=True)
    SenderNode(network, loaded([tmp_path / "lib"], 300))
    with instant_disk():
        network.run()
    assert path.read_text() == "lib" and os.getxattr(path, ACL) == ONE_USER
    warnings = [event for event in receiver.events if "cannot keep the owner" in event.text]
    assert (path.stat().st_uid, len(warnings)) == ((4321, 0) if chown else (0, 1))


@pytest.mark.parametrize("overwrite", [True, False])
def test_a_folder_in_a_files_place_is_named(tmp_path, overwrite):
    (tmp_path / "file").mkdir()
    network = Network()
    receiver = ReceiverNode(network, 1, tmp_path, overwrite=overwrite)
    sender = SenderNode(network, DATA)
    network.run()
    assert "is a folder" in receiver.error and "folder" in sender.outcome.receivers[0].detail


def test_the_folders_default_acl_does_not_widen_access(old):
    old.chmod(0o660)
    set_acl(old.parent, DEFAULT_ACL)
    deliver(old)
    assert ACL not in os.listxattr(old) and old.stat().st_mode & 0o777 == 0o660


@pytest.mark.parametrize(("mode", "left"), [(0o664, 0o644), (0o640, 0o600), (0o604, 0o600)])
def test_another_group_never_gets_the_old_ones_rights(old, tmp_path, monkeypatch, mode, left):
    require(root=True)
    os.chown(old, 4321, 5432)
    old.chmod(mode)
    monkeypatch.setattr(os, "fchown", refuse(errno.EPERM))
    with open(tmp_path / "new", "wb") as new:
        assert grant(new.fileno(), access_of(old)).was == "4321:5432"
    assert (tmp_path / "new").stat().st_mode & 0o777 == left


def test_what_will_replace_a_file_is_private_meanwhile(old):
    network = Network()
    receiver = ReceiverNode(network, 1, old)
    SenderNode(network, DATA, rate=1e6)
    network.run(until=lambda: receiver.piped)
    assert [path.stat().st_mode & 0o777 for path in old.parent.glob("old.*")] == [0o600] * 2
    network.run()


def test_without_locks_a_download_resumes_and_still_has_one_writer(tmp_path, monkeypatch):
    flock = fcntl.flock

    def nfs(fd, how):
        remote = os.readlink(f"/proc/self/fd/{fd}").startswith(f"{tmp_path}/")
        return refuse(errno.ENOLCK)() if remote else flock(fd, how)

    monkeypatch.setattr(fcntl, "flock", nfs)
    network = Network()
    first = ReceiverNode(network, 1, tmp_path)
    SenderNode(network, DATA, rate=1e6)
    network.run(until=lambda: first.piped)
    second = ReceiverNode(network, 2, tmp_path)
    network.run(until=lambda: second.ended)
    assert "another receiver is writing" in second.error
    first.kill()
    assert deliver(tmp_path).said("resuming") and os.listdir(tmp_path) == ["file"]


def test_exfat_has_no_links_modes_or_colons(tmp_path, monkeypatch):
    real_open = os.open

    def strict(path, *arguments):
        bad = set(os.path.basename(path)) & set(":\\")
        return refuse(errno.EINVAL)() if bad else real_open(path, *arguments)

    monkeypatch.setattr(os, "open", strict)
    for call in "link", "fchmod", "fchown":
        monkeypatch.setattr(os, call, refuse(errno.EPERM))
    deliver(tmp_path, name=b"12:30 a\\b")
    assert os.listdir(tmp_path) == ["12_30 a_b"]
    deliver(tmp_path / "12_30 a_b")
    network = Network()
    receiver = ReceiverNode(network, 1, tmp_path / "a:b")
    SenderNode(network, DATA)
    network.run()
    assert "cannot spell it, choose another --out" in receiver.error


@pytest.mark.parametrize("supported", [True, False])
def test_macos_is_asked_to_flush_the_drive(tmp_path, monkeypatch, supported):
    calls = []

    def control(fd, command):
        calls.append(command)
        return 0 if supported else refuse(errno.ENOTSUP)()

    monkeypatch.setattr(durability.fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(durability.fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda fd: calls.append("fsync"))
    deliver(tmp_path)
    assert calls == ([51] if supported else [51, "fsync"]) * 2  # the file, and its folder
