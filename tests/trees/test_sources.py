"""What a sender lists, leaves out and refuses."""

import errno
import os

import pytest

from pacecast.protocol import limits
from pacecast.protocol.errors import InputError
from pacecast.sender.sources.walk import walk
from support.trees import deliver, loaded, snapshot


@pytest.fixture
def lib(tmp_path):
    (tmp_path / "lib/sub").mkdir(parents=True)
    (tmp_path / "lib/sub/file").write_text("1")
    return tmp_path / "lib"


def test_special_and_working_files_are_left_out_by_name(lib):
    os.mkfifo(lib / "pipe")
    (lib / "x.pacecast.part").touch()
    listing = walk([lib], None)
    assert [found.entry.name for found in listing.found] == [b"lib", b"sub", b"file"]
    assert [path for path, _ in listing.left_out] == [f"{lib}/pipe", f"{lib}/x.pacecast.part"]


def test_bad_paths_are_named(lib):
    os.mkfifo(lib / "pipe")
    (lib / "file").touch()
    for paths, name, text in [
        ([lib, lib / "missing"], None, "missing.*No such file"),
        ([lib / "file", lib / "sub/file"], None, "the same name"),
        ([lib, lib / "pipe"], None, "pipe.*alone"),
        (["/"], None, "no name"),
        ([lib], "../x", "--name"),
    ]:
        with pytest.raises(InputError, match=text):
            walk(paths, name)


@pytest.mark.parametrize("limit", ["MAX_ENTRIES", "MAX_DEPTH"])
def test_a_tree_past_a_limit_is_refused_before_it_is_offered(lib, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="over the limit of 1 "):
        walk([lib], None)


def test_both_ends_keep_few_descriptors_open_and_close_them(lib, out, monkeypatch):
    for number in range(300):
        (lib / str(number)).mkdir()
        (lib / f"{number}/file").write_text("1")
    before, highest = os.listdir("/dev/fd"), []

    def counting(*arguments, real=os.open, **options):
        highest.append(real(*arguments, **options))
        return highest[-1]

    monkeypatch.setattr(os, "open", counting)
    assert deliver(loaded([lib], 300), out)[1].verified
    assert max(highest) < max(map(int, before)) + 150 and len(os.listdir("/dev/fd")) <= len(before)


def test_a_tree_may_span_file_systems(lib, out, monkeypatch):
    def rename_new(source_folder, source, folder, name):
        if source_folder != folder:
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        os.rename(source, name, src_dir_fd=folder, dst_dir_fd=folder)

    (lib / "link").symlink_to("sub")
    monkeypatch.setattr("pacecast.receiver.outputs.tree.destination.rename_new", rename_new)
    assert deliver(loaded([lib], 300), out)[1].verified
    assert snapshot(out / "lib") == snapshot(lib) and os.listdir(out) == ["lib"]
